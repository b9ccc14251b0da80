import { randomInt, randomUUID } from "node:crypto";
import { once } from "node:events";
// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { mkdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import {
  hostPermissions,
  isPublicKey,
  type Membership,
  NatsProcess,
  NatsSupervisor,
  newSeed,
  oneCallPermissions,
  publicKeyOf,
  type ServiceContext,
} from "@virtbus/bus";
import {
  certify,
  formatRecord,
  formatSocketAddress,
  isWildcard,
  outwardAddresses,
  recordIfPresent,
  type SocketAddress,
  systemError,
  Turns,
  writeDurably,
} from "@virtbus/host";
import { Cluster, type JoinRequest, messageOf, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { clusterFolder, hostSeed } from "./host-key.js";
import { hubConfig } from "./nats-config.js";
import { formatToken } from "./token.js";

/** The name in the bus's certificate. Hosts trust only the fleet's own authority, so the address need not be in it. */
export const HUB_NAME = "bus.virtbus";
export const HUB_PORT = 4222;
const CERTIFICATE_MS = 50 * 365 * 86_400_000;

const HubRecord = v.object({
  listen: v.object({ host: v.string(), port: v.number() }),
  /** The authority signs this one certificate, so its key is not kept. */
  tls: v.object({ ca: v.string(), cert: v.string(), key: v.string() }),
  members: v.array(v.object({ uuid: v.string(), name: v.string(), key: v.string() })),
  /** One that is used stays until it expires, so that its bearer can be told, or can repeat a join that was cut short. */
  invitations: v.array(
    v.object({ id: v.string(), key: v.string(), expires: v.number(), usedBy: v.optional(v.string()) }),
  ),
});
type HubRecord = v.InferOutput<typeof HubRecord>;

/** Below the ports that the kernel hands out, since it must be free again at every start. */
async function freePort(host: string): Promise<number> {
  for (let tries = 0; ; tries++) {
    const [server, port] = [createServer(), randomInt(20_000, 30_000)];
    try {
      await once(server.listen(port, host || undefined), "listening");
      await once(server.close(), "close");
      return port;
    } catch (error) {
      if (tries > 20) throw systemError(`Cannot listen at ${host}`, error);
    }
  }
}

async function newRecord(): Promise<HubRecord> {
  const expires = new Date(Date.now() + CERTIFICATE_MS);
  const issuer = await certify("fleet", expires, { kind: "authority" });
  const server = await certify(HUB_NAME, expires, { kind: "server", names: [HUB_NAME], issuer });
  return {
    listen: { host: "127.0.0.1", port: 0 },
    tls: { ca: issuer.cert, ...server },
    members: [],
    invitations: [],
  };
}

/** The fleet's bus, on the host that keeps it, and who may use it. */
export class Hub {
  #record: HubRecord;
  readonly #key: string;
  #supervisor: NatsSupervisor | undefined;
  readonly #turns = new Turns();

  private constructor(
    private readonly context: ServiceContext,
    private readonly seed: string,
    record: HubRecord,
  ) {
    this.#record = record;
    this.#key = publicKeyOf(seed);
  }

  /** Without `listen` it is where it was last, or at first on loopback. Then a failure to listen is not final. */
  static async start(context: ServiceContext, listen: SocketAddress | undefined): Promise<Hub> {
    const { layout, log } = context;
    const known = recordIfPresent(recordFile(context), HubRecord);
    const record = known ?? (await newRecord());
    const { host, port } = listen ?? record.listen;
    record.listen = { host, port: port || record.listen.port || (await freePort(host)) };
    const hub = new Hub(context, await hostSeed(layout), record);
    const first = await hub.#launch().catch((error: unknown) => {
      if (listen || !known) throw error;
      log.error(messageOf(error));
      return undefined;
    });
    hub.#supervisor = new NatsSupervisor(first, () => hub.#turns.run("", () => hub.#launch()), log);
    await writeDurably(recordFile(context), formatRecord(record));
    return hub;
  }

  /** The keeper's own. */
  get membership(): Membership {
    const { listen, tls } = this.#record;
    return {
      servers: [
        formatSocketAddress({ ...listen, host: isWildcard(listen.host) ? "127.0.0.1" : listen.host }),
      ],
      ...{ tls: { ca: tls.ca, servername: HUB_NAME }, seed: this.seed, keeper: this.context.bus.host },
    };
  }

  get running(): boolean {
    return this.#supervisor?.current !== undefined;
  }

  get memberNames(): string[] {
    return this.#record.members.map(({ name }) => name);
  }

  async invite(seconds: number, addresses: (port: number) => SocketAddress[]): Promise<string> {
    const { listen, tls } = this.#record;
    const [id, seed, expires] = [randomUUID(), newSeed(), Date.now() + seconds * 1000];
    const outward = isWildcard(listen.host) ? outwardAddresses() : [listen.host];
    const usual = (outward.length > 0 ? outward : ["127.0.0.1"]).map((host) => ({ ...listen, host }));
    const given = addresses(listen.port);
    const servers = (given.length > 0 ? given : usual).map(formatSocketAddress);
    await this.#change(({ invitations }) => invitations.push({ id, key: publicKeyOf(seed), expires }));
    return formatToken({ id, keeper: this.context.bus.host, servers, ca: tls.ca, seed, expires });
  }

  /** `nameOf` says what a member is called now. */
  admit(
    { invitation: seed, uuid, name, key }: JoinRequest,
    nameOf: (uuid: string) => string | undefined,
  ): Promise<void> {
    if (!v.is(v.pipe(v.string(), v.uuid()), uuid) || !isPublicKey(key))
      throw virtError("INVALID_ARG", "a host joins with a UUID and a public key");
    const bearer = publicKeyOf(seed);
    return this.#change(({ invitations, members }) => {
      const invitation = invitations.find((one) => one.key === bearer);
      if (!invitation) throw virtError("AUTH_FAILED", "the token has expired");
      if (invitation.usedBy === key && members.some((member) => member.key === key)) return;
      if (invitation.usedBy)
        throw virtError("AUTH_FAILED", "the token has been used. Each host needs one of its own");
      const all = [{ uuid: this.context.bus.host, name: "", key: this.#key }, ...members];
      const twin = all.find((member) => member.uuid === uuid || member.key === key);
      if (twin) {
        const who = nameOf(twin.uuid) ?? twin.name;
        throw virtError(
          "OPERATION_INVALID",
          `host '${who}' of the fleet has this host's UUID or key. Remove it first, or if this root is a copy of its root, begin with an empty one`,
        );
      }
      if (all.some((member) => (nameOf(member.uuid) ?? member.name) === name))
        throw virtError(
          "OPERATION_INVALID",
          `the fleet has a host named '${name}'. Choose another name with --host`,
        );
      invitation.usedBy = key;
      members.push({ uuid, name, key });
    });
  }

  revoke(uuid: string): Promise<void> {
    return this.#change((record) => {
      record.members = record.members.filter((member) => member.uuid !== uuid);
    });
  }

  /** Takes the credentials of expired tokens off the bus. */
  async prune(): Promise<void> {
    if (this.#record.invitations.some(({ expires }) => expires <= Date.now())) await this.#change(() => {});
  }

  async stop(): Promise<void> {
    await this.#supervisor?.stop("SIGTERM");
  }

  #change(change: (record: HubRecord) => unknown): Promise<void> {
    return this.#turns.run("", async () => {
      const record = structuredClone(this.#record);
      record.invitations = record.invitations.filter(({ expires }) => expires > Date.now());
      change(record);
      await writeDurably(recordFile(this.context), formatRecord(record));
      this.#record = record;
      this.#configure();
      await this.#supervisor?.current?.reload();
    });
  }

  async #launch(): Promise<NatsProcess> {
    const server = new NatsProcess(this.#configure(), this.context.log);
    await server.ready();
    return server;
  }

  /** Returns the path of the server's configuration. */
  #configure(): string {
    const { bus, layout } = this.context;
    const { listen, tls, members, invitations } = this.#record;
    const folder = join(layout.run, "cluster");
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    const write = (name: string, content: string): string => {
      writeFileSync(join(folder, name), content, { mode: 0o600 });
      return join(folder, name);
    };
    const desk = { host: bus.host, service: "cluster" };
    const hosts = [{ uuid: bus.host, key: this.#key }, ...members];
    const users = [
      ...hosts.map(({ uuid, key }) => ({ key, permissions: hostPermissions(uuid) })),
      ...invitations.map(({ id, key }) => ({
        key,
        permissions: oneCallPermissions(id, desk, Cluster.clusterJoin.name),
      })),
    ];
    const [certFile, keyFile] = [write("cert.pem", tls.cert), write("key.pem", tls.key)];
    return write(
      "nats.conf",
      hubConfig({ listen, users, certFile, keyFile, storeFolder: clusterFolder(layout) }),
    );
  }
}

const recordFile = ({ layout }: ServiceContext): string => join(clusterFolder(layout), "hub.json");

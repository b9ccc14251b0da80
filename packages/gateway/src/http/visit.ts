import type { Duplex, Readable } from "node:stream";
import { Hypervisor } from "@virtbus/client/schemas";
import {
  type AnyCall,
  type Call,
  Capabilities,
  type DomainRef,
  type FleetHost,
  messageOf,
  virtError,
} from "@virtbus/protocol";
import type { Identity } from "../access/identity.js";
import { declaredPermissions } from "../access/policy-edits.js";
import type { DomainView } from "../domain-view.js";
import type { ClientFlow } from "../flow-control/flow-control.js";
import { NO_LINE, Session } from "../session.js";
import type { EventJournal } from "./event-feed.js";
import { HttpError } from "./problems.js";
import type { Site } from "./site.js";

export const PERMISSIONS: string[] = declaredPermissions();
const DOMAIN_PERMISSIONS = PERMISSIONS.filter((permission) => permission.startsWith("domain:"));

/** The drivers that have ever answered. A host need not run both, but one that falls silent is missed. */
const present = new WeakSet<DomainView>();

/** One request's way to the services: the router, in the caller's name, as for a client of libvirt's protocol. */
export class Visit {
  readonly host: string;
  readonly #sessions = new Map<Hypervisor, Session>();

  constructor(
    private readonly site: Site,
    readonly journal: EventJournal,
    readonly identity: Identity,
    readonly flow: ClientFlow,
    /** The host that the request is about, if that is not the gateway's. */
    private readonly other?: FleetHost,
  ) {
    this.host = other?.uuid ?? site.bus.host;
  }

  /** The same caller on a host of the fleet, by its name or UUID. */
  async on(key: string): Promise<Visit> {
    const host = await this.site.fleet.host(key).catch((error: unknown) => {
      throw new HttpError(404, "NO_CONNECT", messageOf(error).replace(/^invalid argument: /, ""));
    });
    return this.#at(host);
  }

  /** The same caller on each host that is not silent. */
  async onEachHost(): Promise<Visit[]> {
    await this.site.fleet.refresh();
    return this.site.fleet.hosts.filter(({ silent }) => !silent).map((host) => this.#at(host));
  }

  #at(host: FleetHost): Visit {
    return new Visit(
      this.site,
      this.journal,
      this.identity,
      this.flow,
      host.uuid === this.site.bus.host ? undefined : host,
    );
  }

  /** `hypervisor` matters only to the calls that one serves. */
  async call<Request extends object, Reply extends object>(
    call: Call<Request, Reply>,
    request: NoInfer<Request>,
    hypervisor?: Hypervisor,
  ): Promise<Reply> {
    return (await this.#dispatch(call, request, hypervisor)).reply;
  }

  /** The stream fails as soon as the caller's identity ends. */
  async open<Request extends object, Reply extends object>(
    call: Call<Request, Reply>,
    request: NoInfer<Request>,
    hypervisor?: Hypervisor,
  ): Promise<{ reply: Reply; stream: Duplex }> {
    const { reply, stream } = await this.#dispatch(call, request, hypervisor);
    if (!stream) throw virtError("INTERNAL_ERROR", `${call.name} opened no stream`);
    return { reply, stream: this.hold(stream) };
  }

  /** For a stream that is only read. */
  async read<Request extends object, Reply extends object>(
    call: Call<Request, Reply>,
    request: NoInfer<Request>,
    hypervisor?: Hypervisor,
  ): Promise<{ reply: Reply; stream: Readable }> {
    const { reply, stream } = await this.open(call, request, hypervisor);
    return { reply, stream: stream.once("end", () => stream.end()) };
  }

  /** Makes a stream fail as soon as the caller's identity ends. */
  hold<Stream extends Readable>(stream: Stream): Stream {
    if (!stream.destroyed)
      stream.once(
        "close",
        this.identity.onEnd((why) => stream.destroy(why)),
      );
    return stream;
  }

  /** Whether the caller has the call's permission for any object at all. */
  mayEver({ permission }: AnyCall): boolean {
    return this.#session().rights.somewhere(permission);
  }

  /** Refuses, and audits that, as the call would. It does not make it. */
  require(
    { name, permission }: AnyCall,
    object?: { name: string; uuid?: string; hypervisor?: Hypervisor },
  ): void {
    this.site.router.require(this.#session(object?.hypervisor), name, permission, object);
  }

  /** Refuses a definition that is past the limits, before the route parses it. */
  async checkDocument(call: AnyCall, xml: string): Promise<void> {
    const hypervisor = /<domain\s[^>]*type=.lxc/.test(xml.slice(0, 1024)) ? "lxc" : "qemu";
    await this.site.router.checkDocuments(this.#session(hypervisor), call, { xml });
    await this.flow.turn(`XML for ${call.name}`, xml.length);
  }

  permissionsOn(dom: DomainRef & { hypervisor: Hypervisor }): string[] {
    return DOMAIN_PERMISSIONS.filter((permission) => this.#session(dom.hypervisor).may(permission, dom));
  }

  /** Those of this host. If none has answered yet, QEMU, whose calls then say what is wrong. */
  async hypervisors(): Promise<Hypervisor[]> {
    for (const name of Hypervisor.options) {
      const { replica } = this.#session(name).opened;
      if (present.has(replica)) continue;
      await replica.call(Capabilities.connectGetType, {}).then(
        () => present.add(replica),
        () => {},
      );
    }
    const found = Hypervisor.options.filter((name) => present.has(this.#session(name).opened.replica));
    return found.length > 0 ? found : ["qemu"];
  }

  async #dispatch<Request extends object, Reply extends object>(
    call: Call<Request, Reply>,
    request: Request,
    hypervisor: Hypervisor | undefined,
  ): Promise<{ reply: Reply; stream?: Duplex }> {
    if ("xml" in request) await this.flow.turn(call.name, String(request.xml).length);
    const { reply, stream } = await this.site.router.dispatch(this.#session(hypervisor), call, request);
    // The route is about to parse it, and may have a thousand more to come.
    if ("xml" in reply) await this.flow.turn(`XML of ${call.name}`, String(reply.xml).length);
    // It is what the call's own codec decoded, or what its typed handler returned.
    return { reply: reply as Reply, stream };
  }

  #session(hypervisor: Hypervisor = "qemu"): Session {
    const known = this.#sessions.get(hypervisor);
    if (known) return known;
    const session = new Session(this.identity, { ...NO_LINE, connection: this.flow.name });
    const { addressing } = this.site;
    session.open(this.other ? addressing.on(this.other, hypervisor) : addressing.here(hypervisor), false);
    this.#sessions.set(hypervisor, session);
    return session;
  }
}

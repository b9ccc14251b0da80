import { randomBytes, randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { checkName, type DomainDefinition, domainXml, requireSameHardware } from "@virtbus/conf";
import { formatSocketAddress } from "@virtbus/host";
import { type Domain, define, undefine } from "@virtbus/lifecycle";
import {
  type AmountReply,
  type DomainMigration,
  type DomainRef,
  DomainState,
  type Handlers,
  isVirtError,
  JobOperation,
  type MigratePrepareRequest,
  messageOf,
  param,
  UndefineFlag,
  virtError,
} from "@virtbus/protocol";
import { requireLive } from "../history/scope.js";
import { exchange } from "./control.js";
import { bake, Offer, Receipt, readCookie, Ticket } from "./cookies.js";
import type { QemuMigrations } from "./migrations.js";
import { findObstacles, overlap, requireNone } from "./obstacles.js";
import { identify, makeOffer, ownNetwork, sourceObstacles } from "./offer.js";
import { type Options, parseOptions } from "./options.js";
import { receive } from "./reception.js";
import { FULL_SPEED, setSpeed } from "./transfer.js";
import { untilReported } from "./watch.js";

/** How long finish and confirm wait for an outcome that is in doubt. */
const OUTCOME_MS = 45_000;
/** Each of the destination's addresses has this much of a start on the next. */
const STAGGER_MS = 100;

/** The first of the destination's addresses at which it answers. */
async function reach({ addresses, ports, secret }: Ticket): Promise<string> {
  const found = new AbortController();
  const attempts = addresses.map(async (host, at) => {
    await sleep(at * STAGGER_MS, undefined, { signal: found.signal });
    const word = await exchange({ host, port: ports.control }, secret, "sending", "", found.signal);
    if (word === "receiving") return host;
    throw new Error(word ? "it has given up" : "something else listens there");
  });
  try {
    return await Promise.any(attempts);
  } catch (error) {
    const each = (error instanceof AggregateError ? error.errors : []).map(
      (why, at) => `${addresses[at]}: ${messageOf(why)}`,
    );
    throw virtError(
      "OPERATION_FAILED",
      `the destination cannot be reached on port ${ports.control} (${each.join("; ")}). --migrateuri gives another address`,
    );
  } finally {
    found.abort();
  }
}

export function migrationHandlers(migrations: QemuMigrations): Handlers<typeof DomainMigration, unknown> {
  const { site, history } = migrations;
  const { domains, qemu, log } = site;
  const { registry } = domains;
  /** In MiB a second. */
  const speeds = new WeakMap<Domain, number>();
  /** By name. An offline migration's finish is given no cookie. */
  const offline = new Map<string, { definition: DomainDefinition; offer: Offer }>();
  const late = (name: string) => (error: unknown) =>
    log.warn(`'${name}' did not migrate: ${messageOf(error)}`);
  const idIn = (cookie: Uint8Array): string | undefined =>
    cookie.length > 0 ? readCookie(Receipt, cookie).id : undefined;

  async function arriving(
    request: MigratePrepareRequest,
  ): Promise<{ options: Options; offer: Offer; accept(xml?: string): Promise<DomainDefinition> }> {
    const [options, offer] = [parseOptions(request), readCookie(Offer, request.cookie)];
    if (options.name !== undefined) checkName(options.name);
    if (options.has("OFFLINE") === (offer.token !== undefined))
      throw virtError("INVALID_ARG", "the migration began with other flags");
    return {
      ...{ options, offer },
      accept(xml = options.xml ?? "") {
        const given = domainXml.parse(xml);
        return domains.accept(domainXml.format({ ...given, name: options.name ?? given.name }));
      },
    };
  }

  async function setParameter(dom: DomainRef, name: string, amount: bigint): Promise<void> {
    await domains.guest(dom).monitor.execute("migrate-set-parameters", { [name]: Number(amount) });
  }

  async function getParameter(
    dom: DomainRef,
    name: "downtime-limit" | "xbzrle-cache-size",
  ): Promise<AmountReply> {
    return { amount: BigInt((await domains.guest(dom).monitor.execute("query-migrate-parameters"))[name]) };
  }

  return {
    domainMigrateBegin3Params: (request) =>
      history.change(request.dom, "migration", async ({ domain }) => {
        const { xml, offer } = await makeOffer(site, domain, parseOptions(request));
        return { xml, cookie: bake(offer) };
      }),

    async domainMigrateGetObstacles(request) {
      const { options, offer, accept } = await arriving(request);
      const { obstacles, unsafe } = await findObstacles(site, await accept(), offer, options, true);
      return { obstacles: [...obstacles, ...unsafe.map((one) => `unsafe: ${one}`)] };
    },

    async domainMigratePrepare3Params(request) {
      const { options, offer, accept } = await arriving(request);
      const given = await accept();
      const filtered = await accept(
        await domains.hooks.filter([given.name, "migrate", "begin"], domainXml.format(given)),
      );
      requireSameHardware(given, filtered);
      requireNone(await findObstacles(site, filtered, offer, options, false), given.name);
      const persistent = offer.persistentXml === undefined ? undefined : await accept(offer.persistentXml);
      const { name, uuid } = filtered;
      if (persistent && (persistent.uuid !== uuid || persistent.name !== name))
        throw virtError("INVALID_ARG", "the migration began with another domain");
      if (options.has("OFFLINE")) {
        offline.set(name, { definition: persistent ?? filtered, offer });
        return { cookie: new Uint8Array(), uri: "tcp:localhost" };
      }
      const identities = await identify(
        site,
        offer.loans.map(({ path }) => path),
      );
      const ticket = await untilReported<Ticket>(
        (report) =>
          registry.introduce(filtered, "migration", async (domain) => {
            await history.settle(domain);
            const nearby = offer.network === ownNetwork() && !options.address;
            const taken = new Set([...migrations.arrivals].map(({ record }) => record.control.port));
            const arrival = migrations.expect(randomUUID(), {
              ...{
                name,
                uuid,
                token: randomUUID(),
                secret: randomBytes(32).toString("hex"),
                since: Date.now(),
              },
              ...{
                state: "receiving",
                claimed: false,
                created: [],
                paused: options.has("PAUSED") || !offer.running,
              },
              control: { host: options.listen ?? (nearby ? "127.0.0.1" : ""), port: 0 },
              persistentXml: persistent && domainXml.format(persistent),
              loans: offer.loans
                .filter(({ keys }, at) => overlap(keys, identities[at]?.keys ?? []))
                .map(({ path, owner }) => ({ path, owner })),
            });
            report(await receive(site, domain, { arrival, definition: filtered, offer, options, taken }));
            await arrival.attend(requireLive({ ...site, domain }));
            if (arrival.failure) throw arrival.failure;
          }),
        late(name),
      );
      return {
        cookie: bake(ticket),
        uri: `tcp:${formatSocketAddress({ host: ticket.addresses[0] ?? "localhost", port: ticket.ports.memory })}`,
      };
    },

    async domainMigratePerform3Params(request) {
      const [options, ticket] = [parseOptions(request), readCookie(Ticket, request.cookie)];
      const receipt = await untilReported<Receipt>(
        (report) =>
          history.changeLive(request.dom, "migration", async (live) => {
            const { domain, run } = live;
            if (run.identity.token !== ticket.token)
              throw virtError(
                "OPERATION_INVALID",
                "the domain has been started again since the migration began",
              );
            requireNone({ obstacles: await sourceObstacles(site, domain, options), unsafe: [] }, domain.name);
            const host = await reach(ticket);
            const departure = migrations.depart(ticket.id, {
              ...{
                ...run.identity,
                secret: ticket.secret,
                control: { host, port: ticket.ports.control },
                since: Date.now(),
              },
              ...{
                wasRunning: run.status.state === DomainState.RUNNING,
                undefines: options.has("UNDEFINE_SOURCE"),
              },
              ...{ inherited: ticket.inherited, state: "sending", settled: false },
            });
            const before = speeds.get(domain);
            const speed = (): number =>
              (speeds.get(domain) === before ? options.bandwidth : undefined) ??
              speeds.get(domain) ??
              FULL_SPEED;
            await departure.perform(live, options, { ticket, host, speed }, report);
          }),
        late(request.dom.name),
      );
      return { cookie: bake(receipt) };
    },

    async domainMigrateFinish3Params(request) {
      const { name = "", has } = parseOptions(request);
      const { cancelled } = request;
      const unknown = virtError("NO_DOMAIN", `no migration of a domain named '${name}' is under way`);
      if (has("OFFLINE")) {
        const prepared = offline.get(name);
        offline.delete(name);
        if (cancelled || !prepared) throw cancelled ? virtError("MIGRATE_FINISH_OK", "") : unknown;
        return registry.introduce(prepared.definition, "migration", async (domain) => {
          if (!domain.run) await qemu.machineState.unpack(prepared.definition, prepared.offer.machineState);
          await define(domains, domain, prepared.definition);
          return { dom: domain.ref, cookie: new Uint8Array() };
        });
      }
      const receipt = request.cookie.length > 0 ? readCookie(Receipt, request.cookie) : undefined;
      const arrival = [...migrations.arrivals].findLast(({ id, record }) =>
        receipt ? id === receipt.id : record.name === name,
      );
      if (!arrival) throw cancelled ? virtError("MIGRATE_FINISH_OK", "") : unknown;
      const { job, record } = arrival;
      const domain = registry.find(record.uuid);
      const { total = 0, processed = 0 } = receipt?.bytes ?? {};
      job.progress = {
        total,
        processed,
        remaining: 0,
        more: [param.ullong("downtime", receipt?.downtimeMs ?? 0)],
      };
      const callOff = virtError("OPERATION_ABORTED", "job 'migration in' canceled by client");
      if (cancelled) job.abort.abort(callOff);
      else if (domain?.run?.identity.token === record.token && record.state === "receiving")
        await arrival
          .want(requireLive({ ...site, domain }))
          .catch((error: unknown) => job.abort.abort(error));
      if (!(await arrival.watch.until(() => arrival.over, OUTCOME_MS)))
        throw virtError(
          "OPERATION_TIMEOUT",
          "the source has not said whether it lets go of the guest. It runs on one of the two as soon as they reach each other",
        );
      if (cancelled && !isVirtError(arrival.failure, "INTERNAL_ERROR") && record.state === "failed")
        throw virtError("MIGRATE_FINISH_OK", "");
      if (record.state !== "arrived")
        throw (
          arrival.failure ??
          virtError("OPERATION_FAILED", "the guest is no longer running on the destination")
        );
      return { dom: registry.get(record).ref, cookie: bake({ id: arrival.id }) };
    },

    async domainMigrateConfirm3Params(request) {
      const { dom, cancelled } = request;
      const options = parseOptions(request);
      if (options.has("OFFLINE")) {
        const undefines = !cancelled && options.has("UNDEFINE_SOURCE") && registry.find(dom.uuid)?.config;
        if (undefines)
          await registry.change(dom, "undefine", (domain) =>
            undefine(domains, domain, UndefineFlag.KEEP_NVRAM | UndefineFlag.KEEP_TPM),
          );
        return;
      }
      const id = idIn(request.cookie);
      const departure = [...migrations.departures].findLast(
        (one) => one.record.uuid === dom.uuid && one.id === (id ?? one.id),
      );
      if (cancelled)
        departure?.job.abort.abort(virtError("OPERATION_ABORTED", "job 'migration out' canceled by client"));
      if (departure && !(await departure.watch.until(() => !departure.attended, OUTCOME_MS)))
        throw virtError("OPERATION_TIMEOUT", "the destination has not said whether the guest runs there");
    },

    async domainMigrateSetMaxSpeed({ dom, amount }) {
      if (amount > FULL_SPEED) throw virtError("OVERFLOW", `bandwidth must be less than ${FULL_SPEED + 1}`);
      const domain = registry.get(dom);
      const speed = Number(amount) || FULL_SPEED;
      speeds.set(domain, speed);
      if (domain.run?.job?.operation === JobOperation.MIGRATION_OUT) await setSpeed(domain.run.guest, speed);
    },
    domainMigrateGetMaxSpeed: ({ dom }) => ({ amount: BigInt(speeds.get(registry.get(dom)) ?? FULL_SPEED) }),

    domainMigrateSetMaxDowntime: ({ dom, amount }) => setParameter(dom, "downtime-limit", amount),
    domainMigrateGetMaxDowntime: ({ dom }) => getParameter(dom, "downtime-limit"),
    domainMigrateSetCompressionCache: ({ dom, amount }) => setParameter(dom, "xbzrle-cache-size", amount),
    domainMigrateGetCompressionCache: ({ dom }) => getParameter(dom, "xbzrle-cache-size"),
  };
}

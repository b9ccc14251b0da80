import { randomBytes, randomUUID } from "node:crypto";
import { checkName, type DomainDefinition, domainXml, requireSameHardware } from "@virtbus/conf";
import { formatSocketAddress } from "@virtbus/host";
import { define } from "@virtbus/lifecycle";
import { isVirtError, type MigratePrepareRequest, param, virtError } from "@virtbus/protocol";
import { requireLive } from "../history/scope.js";
import { bake, Offer, Receipt, readCookie, type Ticket } from "./cookies.js";
import type { QemuMigrations } from "./migrations.js";
import { findObstacles, overlap, requireNone } from "./obstacles.js";
import { identify, ownNetwork } from "./offer.js";
import { type Options, parseOptions } from "./options.js";
import { receive } from "./reception.js";
import { logLate, OUTCOME_MS, type Steps } from "./steps.js";
import { untilReported } from "./watch.js";

export function destinationSteps(
  migrations: QemuMigrations,
): Steps<"GetObstacles" | `${"Prepare" | "Finish"}3Params`> {
  const { site, history } = migrations;
  const { domains, qemu, log } = site;
  const { registry } = domains;
  /** By name. An offline migration's finish is given no cookie. */
  const offline = new Map<string, { definition: DomainDefinition; offer: Offer }>();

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

  return {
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
        logLate(log, name),
      );
      return {
        cookie: bake(ticket),
        uri: `tcp:${formatSocketAddress({ host: ticket.addresses[0] ?? "localhost", port: ticket.ports.memory })}`,
      };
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
  };
}

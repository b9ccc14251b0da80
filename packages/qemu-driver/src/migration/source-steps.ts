import { setTimeout as sleep } from "node:timers/promises";
import { undefine } from "@virtbus/lifecycle";
import { DomainState, messageOf, UndefineFlag, virtError } from "@virtbus/protocol";
import { exchange } from "./control.js";
import { bake, Receipt, readCookie, Ticket } from "./cookies.js";
import type { Speeds } from "./limits.js";
import type { QemuMigrations } from "./migrations.js";
import { requireNone } from "./obstacles.js";
import { makeOffer, sourceObstacles } from "./offer.js";
import { parseOptions } from "./options.js";
import { logLate, OUTCOME_MS, type Steps } from "./steps.js";
import { FULL_SPEED } from "./transfer.js";
import { untilReported } from "./watch.js";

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

export function sourceSteps(
  migrations: QemuMigrations,
  speeds: Speeds,
): Steps<`${"Begin" | "Perform" | "Confirm"}3Params`> {
  const { site, history } = migrations;
  const { domains, log } = site;
  const { registry } = domains;
  return {
    domainMigrateBegin3Params: (request) =>
      history.change(request.dom, "migration", async ({ domain }) => {
        const { xml, offer } = await makeOffer(site, domain, parseOptions(request));
        return { xml, cookie: bake(offer) };
      }),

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
        logLate(log, request.dom.name),
      );
      return { cookie: bake(receipt) };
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
      const id = request.cookie.length > 0 ? readCookie(Receipt, request.cookie).id : undefined;
      const departure = [...migrations.departures].findLast(
        (one) => one.record.uuid === dom.uuid && one.id === (id ?? one.id),
      );
      if (cancelled)
        departure?.job.abort.abort(virtError("OPERATION_ABORTED", "job 'migration out' canceled by client"));
      if (departure && !(await departure.watch.until(() => !departure.attended, OUTCOME_MS)))
        throw virtError("OPERATION_TIMEOUT", "the destination has not said whether the guest runs there");
    },
  };
}

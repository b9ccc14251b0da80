/**
 * Renews the leases of a host's highly available guests. It is a process apart, with a connection of its
 * own, so that no stall of the services' event loop or thread pool costs a guest its lease. It ends with lockd.
 */

import { createLogger, FleetLink, membershipOf } from "@virtbus/bus";
import { exitAtOnce } from "@virtbus/host";
import { FENCE_POLL_MS } from "./fleet/deadlines.js";
import type { RenewerReport, RenewerRequest, RenewerSettings } from "./renewer/messages.js";
import { Renewal } from "./renewer/renewal.js";

const settings: RenewerSettings = JSON.parse(process.argv[2] ?? "");
const { layout, folder, host, hostName, leaseMs } = settings;
// A write to a log that nobody reads would block. lockd's own connection tells of trouble with the bus.
const fleet = new FleetLink(() => membershipOf(layout), host, createLogger("silent"));
const tenant = { store: fleet.store, host, hostName, leaseMs };
/** By token. */
const renewals = new Map<string, Renewal>();

function report(message: RenewerReport): void {
  process.send?.(message, undefined, undefined, () => {});
}

async function handle(request: RenewerRequest): Promise<void> {
  if (request.kind === "drop") {
    const { token } = request;
    const renewal = renewals.get(token);
    renewals.delete(token);
    await renewal?.end();
    report({ kind: "dropped", token });
    return;
  }
  const { token } = request.lease.owner;
  const renewal = renewals.get(token) ?? new Renewal(tenant, folder, request.lease, report);
  renewals.set(token, renewal);
  renewal.deadline.merge(request.at, request.process);
}

// A stop of the whole unit reaches us while lockd may still take seconds to end.
for (const signal of ["SIGTERM", "SIGINT", "SIGHUP"]) process.on(signal, () => {});
process.on("message", handle).once("disconnect", exitAtOnce);
setInterval(() => {
  for (const renewal of renewals.values()) renewal.tick();
}, FENCE_POLL_MS);
await fleet.refresh();

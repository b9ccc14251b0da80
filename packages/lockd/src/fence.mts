/** Kills the highly available guests whose leases have run out. It is a process apart, so that it does so when lockd cannot. */

import { setTimeout as sleep } from "node:timers/promises";
import { exitAtOnce, isAlive, tryLock } from "@virtbus/host";
import { FENCE_POLL_MS, kill, now, readDeadlines, watcherLock } from "./fleet/deadlines.js";

const [folder = ""] = process.argv.slice(2);
// A stop of the services that reaches us too is just when we are needed.
for (const signal of ["SIGTERM", "SIGINT", "SIGHUP"]) process.on(signal, () => {});

const lock = tryLock(watcherLock(folder));
while (lock) {
  const living = [...readDeadlines(folder).values()].filter((deadline) => isAlive(deadline.process));
  if (living.length === 0) break;
  for (const deadline of living) if (now() >= deadline.at) kill(deadline.process);
  await sleep(FENCE_POLL_MS);
}
exitAtOnce();

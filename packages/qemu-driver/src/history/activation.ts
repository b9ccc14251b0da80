import * as v from "valibot";
import { reclaimDisks, whilePaused } from "../block/holding.js";
import { PATIENT } from "../qmp/monitor.js";
import type { Live } from "./scope.js";

const LATE_ACTIVATION = "late-block-activate";

/** A QEMU whose nodes say whether they are `active` also has blockdev-set-active. */
const Nodes = v.array(v.object({ active: v.optional(v.boolean()) }));
const Capabilities = v.array(v.object({ capability: v.string(), state: v.boolean() }));

/** An older QEMU only waits with its disks if its migration asked for that, and only a resume ends the wait. */
async function activateByResuming(live: Live): Promise<void> {
  const { monitor } = live.run.guest;
  const capabilities = v.parse(Capabilities, await monitor.execute("query-migrate-capabilities"));
  if (!capabilities.some(({ capability, state }) => capability === LATE_ACTIVATION && state)) return;
  if ((await monitor.execute("query-status")).status !== "paused") return;
  await whilePaused(live, async () => {
    await Promise.all([monitor.execute("cont"), monitor.execute("stop")]);
  });
  await monitor.execute("migrate-set-capabilities", {
    capabilities: [{ capability: LATE_ACTIVATION, state: false }],
  });
}

/**
 * Gives a paused guest its disks. QEMU's block nodes are inactive after it has saved its memory, and after
 * it has loaded memory until it first runs. Work on an inactive node fails, or makes QEMU abort.
 */
export async function activateDisks(live: Live): Promise<void> {
  const { guest, incoming } = live.run;
  // Until its source has let go, the disks of an arriving guest are not its own.
  if (incoming) return;
  await reclaimDisks(live);
  const nodes = v.parse(Nodes, await guest.monitor.execute("query-named-block-nodes", { flat: true }));
  if (nodes.some(({ active }) => active === undefined)) await activateByResuming(live);
  else if (nodes.some(({ active }) => !active))
    await guest.monitor.execute("blockdev-set-active", { active: true }, PATIENT);
}

import type { MemoryDevice } from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";
import type { Live } from "../history/scope.js";

/** Asks the guest to use this much of a virtio-mem device, which it does in its own time. */
export async function resizeMemory(
  { run }: Live,
  device: MemoryDevice,
  changed: MemoryDevice,
): Promise<void> {
  const { requested } = changed.target;
  if (!requested) throw virtError("INVALID_ARG", "the memory device has no <requested> size");
  const path = `/machine/peripheral/${device.alias}`;
  await run.guest.monitor.execute("qom-set", {
    path,
    property: "requested-size",
    value: requested.kib * 1024,
  });
  device.target.requested = requested;
}

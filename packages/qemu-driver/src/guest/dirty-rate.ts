/** How fast a guest changes its memory. */
import { DirtyRateFlag, param, type TypedParam, virtError } from "@virtbus/protocol";
import type { DirtyRate } from "../qmp/commands.js";
import type { QemuGuest } from "./guest.js";

const MAX_SECONDS = 60;

const MODES: Record<number, string> = {
  [DirtyRateFlag.PAGE_SAMPLING]: "page-sampling",
  [DirtyRateFlag.BITMAP]: "dirty-bitmap",
};

/** In the order of libvirt's numbers. */
const STATUSES = ["unstarted", "measuring", "measured"];

const UNSTARTED: DirtyRate = { status: "unstarted", "start-time": 0, "calc-time": 0, mode: "page-sampling" };

export async function measureDirtyRate(guest: QemuGuest, seconds: number, flags: number): Promise<void> {
  // An emulating QEMU crashes in these two modes, and no guest here has the ring.
  if (flags === DirtyRateFlag.RING)
    throw virtError(
      "OPERATION_UNSUPPORTED",
      "dirty-ring calculation mode requires dirty-ring feature enabled",
    );
  if (flags === DirtyRateFlag.BITMAP && guest.definition.type !== "kvm")
    throw virtError("OPERATION_UNSUPPORTED", "dirty-bitmap calculation mode requires KVM");
  const mode = MODES[flags];
  if (!mode) throw virtError("INVALID_ARG", "the modes of measuring are mutually exclusive");
  if (seconds < 1 || seconds > MAX_SECONDS)
    throw virtError(
      "CONFIG_UNSUPPORTED",
      `seconds=${seconds} is invalid: it must be from 1 to ${MAX_SECONDS}`,
    );
  await guest.monitor.execute("calc-dirty-rate", { "calc-time": seconds, mode });
  guest.notes.hasDirtyRate = true;
}

/** Monitors ask for all statistics every few seconds, so QEMU is spared this until there is something to say. */
export async function dirtyRateStats({ monitor, notes }: QemuGuest): Promise<TypedParam[]> {
  const rate = notes.hasDirtyRate ? await monitor.glance("query-dirty-rate") : UNSTARTED;
  if (!rate) return [];
  const speed = (prefix: string, megabytes: number | undefined): TypedParam[] =>
    megabytes === undefined ? [] : [param.llong(`${prefix}.megabytes_per_second`, megabytes)];
  return [
    param.int("dirtyrate.calc_status", STATUSES.indexOf(rate.status)),
    param.llong("dirtyrate.calc_start_time", rate["start-time"]),
    param.int("dirtyrate.calc_period", rate["calc-time"]),
    param.text("dirtyrate.calc_mode", rate.mode),
    ...speed("dirtyrate", rate["dirty-rate"]),
    ...(rate["vcpu-dirty-rate"] ?? []).flatMap((one) => speed(`dirtyrate.vcpu.${one.id}`, one["dirty-rate"])),
  ];
}

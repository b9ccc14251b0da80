import { type Disk, IO_LIMITS, type IoLimit, type IoTune } from "@virtbus/conf";
import { driveId } from "../command-line/devices/disk.js";
import { type Monitor, PATIENT } from "../qmp/monitor.js";

/** read_bytes_sec_max is bps_rd_max. */
function qemuName(limit: IoLimit): string {
  const [direction, unit, , ...ending] = limit.split("_");
  const side = direction === "total" ? [] : [direction === "read" ? "rd" : "wr"];
  return [unit === "bytes" ? "bps" : "iops", ...side, ...ending].join("_");
}

/** Sets every limit of a disk, and with it those of its group. */
export async function throttle(monitor: Monitor, disk: Disk, tune: IoTune = {}): Promise<void> {
  const limits = IO_LIMITS.map((limit) => [
    qemuName(limit),
    tune[limit] || Number(limit.endsWith("_length")),
  ]);
  await monitor.execute(
    "block_set_io_throttle",
    {
      ...{ id: driveId(disk), group: tune.group_name, iops_size: tune.size_iops_sec },
      ...Object.fromEntries(limits),
    },
    PATIENT,
  );
}

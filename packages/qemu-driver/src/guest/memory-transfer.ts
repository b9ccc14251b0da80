import { setTimeout as sleep } from "node:timers/promises";
import type { SaveProgress } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import type { QmpReturn } from "../qmp/commands.js";
import { type Monitor, PATIENT } from "../qmp/monitor.js";

const POLL_MS = 20;
const SETTLED: readonly (string | undefined)[] = [undefined, "none", "completed", "failed", "cancelled"];

type Migration = QmpReturn<"query-migrate">;

async function settled(monitor: Monitor, watch: (migration: Migration) => void): Promise<Migration> {
  while (true) {
    const migration = await monitor.execute("query-migrate", undefined, PATIENT);
    watch(migration);
    if (SETTLED.includes(migration.status)) return migration;
    await sleep(POLL_MS);
  }
}

/** Writes a paused guest's memory and device state to a descriptor. */
export async function saveMemory(
  monitor: Monitor,
  fd: number,
  signal: AbortSignal,
  report: (progress: SaveProgress) => void,
): Promise<void> {
  await monitor.execute("migrate-set-parameters", { "max-bandwidth": Number.MAX_SAFE_INTEGER });
  await monitor.execute("getfd", { fdname: "save" }, { fd });
  await monitor.execute("migrate", { uri: "fd:save" }).catch(async (error: unknown) => {
    await monitor.glance("closefd", { fdname: "save" });
    throw error;
  });
  const outcome = await settled(monitor, ({ ram }) => {
    signal.throwIfAborted();
    if (ram) report({ total: ram.total, processed: ram.transferred, remaining: ram.remaining });
  });
  if (outcome.status !== "completed") {
    throw virtError("OPERATION_FAILED", `job 'save' failed: ${outcome["error-desc"] ?? outcome.status}`);
  }
}

export async function abandonSave(monitor: Monitor): Promise<void> {
  await monitor.execute("migrate_cancel");
  await settled(monitor, () => {});
}

/** `fd` is the number under which QEMU inherited the saved memory. If it is damaged, QEMU exits. */
export async function loadMemory(monitor: Monitor, fd: number): Promise<void> {
  await monitor.execute("migrate-incoming", { uri: `fd:${fd}` }, PATIENT);
  while ((await monitor.execute("query-status", undefined, PATIENT)).status === "inmigrate")
    await sleep(POLL_MS);
}

/** In the order of libvirt's numbers. */
const DUMP_FORMATS = ["elf", "kdump-zlib", "kdump-lzo", "kdump-snappy", "win-dmp"];

export async function dumpCore(monitor: Monitor, fd: number, number = 0): Promise<void> {
  const format = DUMP_FORMATS[number];
  if (!format) throw virtError("INVALID_ARG", `dumpformat '${number}' is not supported`);
  await monitor.execute("getfd", { fdname: "dump" }, { fd });
  await monitor
    .execute("dump-guest-memory", { paging: false, protocol: "fd:dump", format }, PATIENT)
    .finally(() => monitor.glance("closefd", { fdname: "dump" }));
}

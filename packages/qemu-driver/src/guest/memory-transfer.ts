import { setTimeout as sleep } from "node:timers/promises";
import type { UserFile } from "@virtbus/host";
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

/** Gives QEMU an open file to keep under a name. */
async function passFile(monitor: Monitor, fdname: string, file: UserFile): Promise<void> {
  using lent = await file.lend();
  await monitor.execute("getfd", { fdname }, { fd: lent.fd });
}

/** Writes a paused guest's memory and device state to a file. */
export async function saveMemory(
  monitor: Monitor,
  file: UserFile,
  signal: AbortSignal,
  report: (progress: SaveProgress) => void,
): Promise<void> {
  await monitor.execute("migrate-set-parameters", { "max-bandwidth": Number.MAX_SAFE_INTEGER });
  await passFile(monitor, "save", file);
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

/** If the saved memory is damaged, QEMU exits. */
export async function loadMemory(monitor: Monitor, file: UserFile): Promise<void> {
  await passFile(monitor, "restore", file);
  await monitor.execute("migrate-incoming", { uri: "fd:restore" }, PATIENT);
  while ((await monitor.execute("query-status", undefined, PATIENT)).status === "inmigrate")
    await sleep(POLL_MS);
}

/** In the order of libvirt's numbers. */
const DUMP_FORMATS = ["elf", "kdump-zlib", "kdump-lzo", "kdump-snappy", "win-dmp"];

export async function dumpCore(monitor: Monitor, file: UserFile, number = 0): Promise<void> {
  const format = DUMP_FORMATS[number];
  if (!format) throw virtError("INVALID_ARG", `dumpformat '${number}' is not supported`);
  await passFile(monitor, "dump", file);
  await monitor
    .execute("dump-guest-memory", { paging: false, protocol: "fd:dump", format }, PATIENT)
    .finally(() => monitor.glance("closefd", { fdname: "dump" }));
}

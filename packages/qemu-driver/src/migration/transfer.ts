import { setTimeout as sleep } from "node:timers/promises";
import { chainOf, type Disk } from "@virtbus/conf";
import type { DomainJob, SaveProgress } from "@virtbus/lifecycle";
import { DomainState, PausedReason, param, virtError } from "@virtbus/protocol";
import { isReady, pollJob } from "../block/qemu-jobs.js";
import type { QemuGuest } from "../guest/guest.js";
import { abandonSave } from "../guest/memory-transfer.js";
import { type Live, requireTop } from "../history/scope.js";
import { formatNode } from "../images/nodes.js";
import type { QemuJob, QmpReturn } from "../qmp/commands.js";
import { PATIENT } from "../qmp/monitor.js";
import { addTlsKey, connectFor, resetChannels, setCapabilities, TLS_ID } from "./channels.js";
import type { Ticket } from "./cookies.js";
import type { Options } from "./options.js";

const POLL_MS = 20;
const MIRROR = "migration-";
/** libvirt's word for no limit, in MiB a second. */
export const FULL_SPEED = 8_796_093_022_207;

const bytesPerSecond = (mib: number): number => Math.min(mib * 2 ** 20, Number.MAX_SAFE_INTEGER);
/** The name of both the job and its target. */
const mirrorOf = ({ target }: Disk): string => MIRROR + target.dev;

async function mirrors({ monitor }: QemuGuest): Promise<QemuJob[]> {
  return (await monitor.execute("query-jobs", undefined, PATIENT)).filter(({ id }) => id.startsWith(MIRROR));
}

export async function setSpeed(guest: QemuGuest, mib: number): Promise<void> {
  await guest.monitor.execute("migrate-set-parameters", { "max-bandwidth": bytesPerSecond(mib) });
  for (const { id } of await mirrors(guest))
    await guest.monitor.glance("block-job-set-speed", {
      device: id,
      speed: mib >= FULL_SPEED ? 0 : bytesPerSecond(mib),
    });
}

/** If `whole`, each first copies what is left, and a failure is an error. */
async function endMirrors(guest: QemuGuest, whole: boolean): Promise<void> {
  const { monitor } = guest;
  const errors: string[] = [];
  for (const { id, status } of await mirrors(guest)) {
    if (status !== "concluded")
      await monitor.execute("block-job-cancel", { device: id, force: !whole }, PATIENT).catch(() => {});
    const job = await pollJob(guest, id);
    if (job?.error || status === "concluded")
      errors.push(`${id.slice(MIRROR.length)}: ${job?.error ?? "its copy ended early"}`);
    await monitor.execute("job-dismiss", { id }, PATIENT);
  }
  for (const node of await monitor.execute("query-named-block-nodes", { flat: true }, PATIENT))
    if (node["node-name"].startsWith(MIRROR))
      await monitor.execute("blockdev-del", { "node-name": node["node-name"] }, PATIENT);
  if (whole && errors.length > 0)
    throw virtError("OPERATION_FAILED", `migration of disk ${errors.join(", ")}`);
}

/** Ends whatever is left of a transfer. The guest may be paused afterwards. */
export async function abandonTransfer(guest: QemuGuest): Promise<void> {
  await guest.monitor.execute("migrate_cancel", undefined, PATIENT);
  await abandonSave(guest.monitor);
  await endMirrors(guest, false);
  await resetChannels(guest);
}

function progressOf(migration: QmpReturn<"query-migrate">, disks: SaveProgress | undefined): SaveProgress {
  const more: Record<string, number | undefined> = migration.ram ?? {};
  const { total = 0, transferred = 0, remaining = 0 } = more;
  const figures = {
    memory_constant: more.duplicate,
    memory_normal: more.normal,
    memory_normal_bytes: more["normal-bytes"],
    memory_bps: more.mbps && Math.round((more.mbps * 1e6) / 8),
    memory_dirty_rate: more["dirty-pages-rate"],
    memory_page_size: more["page-size"],
    memory_iteration: more["dirty-sync-count"],
    downtime: migration.downtime ?? migration["expected-downtime"],
    setup_time: migration["setup-time"],
  };
  const throttle = migration["cpu-throttle-percentage"];
  return {
    ...{ total, processed: transferred, remaining, disks },
    more: [
      ...Object.entries(figures).flatMap(([field, value]) =>
        value === undefined ? [] : param.ullong(field, Math.max(0, value)),
      ),
      ...(throttle === undefined ? [] : [param.int("auto_converge_throttle", throttle)]),
    ],
  };
}

export interface Route {
  ticket: Ticket;
  /** The one of its addresses that answers. */
  host: string;
  /** In MiB a second. It may change meanwhile. */
  speed(): number;
}

/** Sends a guest's disks and memory. When it returns the guest is paused, and the destination has it whole. */
export async function transfer(
  live: Live,
  job: DomainJob,
  options: Options,
  { ticket, host, speed }: Route,
): Promise<{ downtimeMs?: number }> {
  const { domains, domain, run } = live;
  const { guest } = run;
  const { monitor } = guest;
  const { signal } = job.abort;
  const copied = guest.definition.devices.disks.filter(options.copies);
  let disks: SaveProgress | undefined;

  /** Whether every copy has caught up with its disk. */
  async function check(): Promise<boolean> {
    signal.throwIfAborted();
    // A guest whose I/O is being retried is resumed behind our back.
    const failing = run.status.state === DomainState.PAUSED && run.status.reason === PausedReason.IO_ERROR;
    if (guest.ioErrors.retrying || (failing && options.has("ABORT_ON_ERROR")))
      throw virtError("OPERATION_FAILED", "job 'migration out' failed due to I/O error");
    const jobs = copied.length > 0 ? await mirrors(guest) : [];
    const ended = jobs.find(({ status }) => status === "concluded");
    if (ended)
      throw virtError(
        "OPERATION_FAILED",
        `migration of disk ${ended.id.slice(MIRROR.length)} failed: ${ended.error}`,
      );
    const sum = (field: "total-progress" | "current-progress"): number =>
      jobs.reduce((all, one) => all + one[field], 0);
    if (jobs.length > 0)
      disks = {
        total: sum("total-progress"),
        processed: sum("current-progress"),
        remaining: sum("total-progress") - sum("current-progress"),
      };
    job.progress = { ...job.progress, disks };
    return jobs.every(isReady);
  }

  const tls = options.has("TLS");
  if (tls || copied.length > 0) await addTlsKey(guest, live.qemu.account, ticket.secret, "client");
  await setCapabilities(guest, {
    "return-path": true,
    "pause-before-switchover": copied.length > 0,
    "auto-converge": options.has("AUTO_CONVERGE"),
    xbzrle: options.compressed,
  });
  await monitor.execute("migrate-set-parameters", {
    ...options.parameters,
    "tls-creds": tls ? TLS_ID : "",
    "tls-hostname": tls ? host : "",
  });
  if (!options.has("LIVE")) await guest.pause();

  for (const disk of copied) {
    const server = {
      type: "fd",
      str: await connectFor(guest, { host, port: ticket.ports.disks ?? 0 }, signal),
    };
    const id = mirrorOf(disk);
    await monitor.execute(
      "blockdev-add",
      {
        driver: "nbd",
        "node-name": id,
        server,
        export: disk.target.dev,
        "tls-creds": TLS_ID,
        discard: "unmap",
      },
      PATIENT,
    );
    await monitor.execute("blockdev-mirror", {
      ...{
        "job-id": id,
        device: formatNode(requireTop(chainOf(disk), disk)),
        target: id,
        "auto-dismiss": false,
      },
      sync: options.has("COPY_TOP_IMAGES") ? "top" : "full",
      speed: speed() >= FULL_SPEED ? 0 : bytesPerSecond(speed()),
      "copy-mode": options.has("SYNCHRONOUS_WRITES") ? "write-blocking" : "background",
    });
  }
  while (!(await check())) await sleep(POLL_MS);

  await setSpeed(guest, speed());
  await monitor.execute("migrate", {
    uri: `fd:${await connectFor(guest, { host, port: ticket.ports.memory }, signal)}`,
  });
  for (
    let pass = 0, switched = false;
    ;
    await sleep(run.status.state === DomainState.RUNNING ? POLL_MS : 2)
  ) {
    const migration = await monitor.execute("query-migrate", undefined, PATIENT);
    await check();
    job.progress = progressOf(migration, disks);
    const iteration = migration.ram?.["dirty-sync-count"] ?? 0;
    if (iteration > pass)
      domains.feed.publish({ events: [{ dom: domain.ref, migrationIteration: { iteration } }] });
    pass = Math.max(pass, iteration);
    if (migration.status === "completed") return { downtimeMs: migration.downtime };
    if (migration.status === "failed" || migration.status === "cancelled")
      throw virtError(
        "OPERATION_FAILED",
        `job 'migration out' failed: ${migration["error-desc"] ?? "the destination did not take the guest"}`,
      );
    if (migration.status === "pre-switchover" && !switched) {
      switched = true;
      await endMirrors(guest, true);
      await monitor.execute("migrate-continue", { state: "pre-switchover" });
    }
  }
}

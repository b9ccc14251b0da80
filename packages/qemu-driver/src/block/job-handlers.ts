import {
  chainOf,
  copyTargetXml,
  type Disk,
  type Image,
  localImage,
  parseImageFormat,
  sourcePath,
} from "@virtbus/conf";
import { sniffFormat, userFiles } from "@virtbus/host";
import {
  BandwidthFlag,
  BlockAbortFlag,
  CommitFlag,
  CopyFlag,
  type DomainBlockJobs,
  type Handlers,
  hasFlag,
  RebaseFlag,
  type TypedParam,
  virtError,
} from "@virtbus/protocol";
import type { BlockJob } from "../guest/notes.js";
import type { QemuHistory } from "../history/history.js";
import { depthOf, type Live, requireDisk, requireTop } from "../history/scope.js";
import { keyOf, keysOf } from "../images/images.js";
import { PATIENT } from "../qmp/monitor.js";
import { executeChange } from "./commands.js";
import { requireHarmlessCommit } from "./commit-check.js";
import { pivots } from "./job-result.js";
import { endJob } from "./jobs.js";
import { queryJob } from "./qemu-jobs.js";
import { type CopyOptions, startCommit, startCopy, startPull } from "./starting.js";

const MIB = 1024 * 1024;

function speedOf(bandwidth: bigint, inBytes: boolean): number {
  const speed = Number(bandwidth) * (inBytes ? 1 : MIB);
  if (!Number.isSafeInteger(speed)) throw virtError("OVERFLOW", `the bandwidth ${bandwidth} is too large`);
  return speed;
}

async function depthIn(disk: Disk, name: string): Promise<number> {
  const chain = chainOf(disk);
  return depthOf(chain, await keysOf(chain), disk, name, await keyOf(localImage(name, "raw")));
}

function jobOn({ run: { guest } }: Pick<Live, "run">, name: string): BlockJob | undefined {
  const { dev } = requireDisk(guest.definition, name).target;
  return guest.notes.jobs.find((job) => job.disk === dev);
}

function requireJob(live: Pick<Live, "run">, name: string): BlockJob {
  const job = jobOn(live, name);
  if (!job) throw virtError("INVALID_ARG", `disk ${name} does not have an active block job`);
  return job;
}

function copyTuning(params: TypedParam[]): Pick<CopyOptions, "speed" | "granularity" | "bufferBytes"> {
  const unknown = params.find(({ field }) => !["bandwidth", "granularity", "buf-size"].includes(field));
  if (unknown) throw virtError("ARGUMENT_UNSUPPORTED", `parameter '${unknown.field}' not supported`);
  const given = (name: string): TypedParam["value"] =>
    params.find(({ field }) => field === name)?.value ?? {};
  return {
    speed: speedOf(given("bandwidth").ullong ?? 0n, true),
    granularity: given("granularity").uint || undefined,
    bufferBytes: Number(given("buf-size").ullong ?? 0) || undefined,
  };
}

type CopyTarget = ReturnType<typeof copyTargetXml.parse>;

/** Without a format, a new target gets the disk's. One that is reused is about to be overwritten, and can be asked. */
async function copy(live: Live, disk: Disk, given: CopyTarget, options: CopyOptions): Promise<void> {
  const { type, source, backingStore, encryption } = given;
  const target: Disk = { ...disk, type, source, backingStore, encryption, auth: undefined };
  await live.qemu.images.locate(target);
  const path = sourcePath(target);
  const asks = !given.driver?.type && options.reuse && path && (await userFiles.exists(path));
  const found = asks ? await sniffFormat(path).catch(() => "") : "";
  target.driver = { ...disk.driver, type: given.driver?.type ?? parseImageFormat(found) ?? disk.driver.type };
  const [top, ...below]: Image[] =
    options.reuse && options.shallow ? await live.qemu.images.resolve(target) : chainOf(target);
  if (!top) throw virtError("XML_ERROR", "the destination of a copy needs a source");
  await startCopy(live, disk, [top, ...below], options);
}

export function blockJobHandlers(history: QemuHistory): Handlers<typeof DomainBlockJobs, unknown> {
  const { registry } = history.site.domains;
  /** For a QEMU that is busy or stuck. An error instead would end a client that waits for the job. */
  const lastProgress = new WeakMap<BlockJob, { speed: number; offset: number; len: number } | undefined>();
  return {
    domainBlockRebase: ({ dom, disk: name, base, bandwidth, flags }) =>
      history.changeLive(dom, "block job", async (live) => {
        const disk = requireDisk(live.run.guest.definition, name);
        const has = (flag: number): boolean => hasFlag(flags, flag);
        const options = {
          speed: speedOf(bandwidth, has(RebaseFlag.BYTES)),
          relative: has(RebaseFlag.RELATIVE),
        };
        if (!has(RebaseFlag.COPY)) {
          if (
            has(RebaseFlag.SHALLOW | RebaseFlag.REUSE_EXTERNAL | RebaseFlag.COPY_RAW | RebaseFlag.COPY_DEVICE)
          )
            throw virtError("INVALID_ARG", "use of flags requires a copy job");
          return startPull(live, disk, base === undefined ? undefined : await depthIn(disk, base), options);
        }
        const { type, source } = localImage(
          base ?? "",
          "raw",
          has(RebaseFlag.COPY_DEVICE) ? "block" : "file",
        );
        const driver = has(RebaseFlag.COPY_RAW) ? ({ type: "raw" } as const) : undefined;
        const how = { ...options, shallow: has(RebaseFlag.SHALLOW), reuse: has(RebaseFlag.REUSE_EXTERNAL) };
        return copy(live, disk, { type, source, driver }, how);
      }),

    domainBlockCopy: ({ dom, disk, xml, params, flags }) =>
      history.changeLive(dom, "block copy", (live) => {
        const target = copyTargetXml.parse(xml);
        // Clients pass a whole <disk>, so only what says where the data goes has to be understood.
        copyTargetXml.requireModelled({
          type: target.type,
          source: target.source,
          backingStore: target.backingStore,
        });
        return copy(live, requireDisk(live.run.guest.definition, disk), target, {
          ...copyTuning(params),
          ...{ shallow: hasFlag(flags, CopyFlag.SHALLOW), reuse: hasFlag(flags, CopyFlag.REUSE_EXTERNAL) },
          synchronous: hasFlag(flags, CopyFlag.SYNCHRONOUS_WRITES),
        });
      }),

    domainBlockCommit: ({ dom, disk: name, base, top, bandwidth, flags }) =>
      history.changeLive(dom, "block commit", async (live) => {
        const disk = requireDisk(live.run.guest.definition, name);
        requireTop(chainOf(disk), disk);
        const [{ dev }, has] = [disk.target, (flag: number): boolean => hasFlag(flags, flag)];
        const topDepth = top === undefined ? 0 : await depthIn(disk, top);
        if (topDepth === 0 && !has(CommitFlag.ACTIVE))
          throw virtError("INVALID_ARG", `commit of '${dev}' active layer requires active flag`);
        if (topDepth > 0 && has(CommitFlag.ACTIVE))
          throw virtError("INVALID_ARG", `active commit requested but '${top}' is not active`);
        const deepest = has(CommitFlag.SHALLOW) ? topDepth + 1 : chainOf(disk).length - 1;
        const baseDepth = base === undefined ? deepest : await depthIn(disk, base);
        if (baseDepth > deepest)
          throw virtError(
            "INVALID_ARG",
            `base '${base}' is not immediately below the top in chain for '${dev}'`,
          );
        await requireHarmlessCommit(
          live,
          chainOf(disk).slice(topDepth, baseDepth + 1),
          has(CommitFlag.DELETE),
        );
        await startCommit(live, disk, topDepth, baseDepth, {
          speed: speedOf(bandwidth, has(CommitFlag.BYTES)),
          ...{ relative: has(CommitFlag.RELATIVE), deletes: has(CommitFlag.DELETE) },
        });
      }),

    async domainBlockJobAbort({ dom, disk, flags }) {
      const pivoting = hasFlag(flags, BlockAbortFlag.PIVOT);
      const run = registry.get(dom).requireRun();
      // Whoever deletes a snapshot holds the domain's queue until the merge ends.
      const merge = jobOn({ run }, disk);
      if (merge?.own && !pivoting) {
        await executeChange(run.guest, "block-job-cancel", { device: merge.id });
        return;
      }
      await history.changeLive(dom, "abort block job", async (live) => {
        const job = requireJob(live, disk);
        if (pivoting && !pivots(job))
          throw virtError("OPERATION_INVALID", `pivot of disk '${job.disk}' requires an active copy job`);
        if (pivoting && (!job.ready || job.ending === "abort"))
          throw virtError("BLOCK_COPY_ACTIVE", `block job '${job.id}' not ready for pivot yet`);
        if (pivoting && live.run.guest.ioErrors.retrying)
          throw virtError("OPERATION_INVALID", "cannot pivot while the guest waits for its storage");
        await endJob(
          live,
          job,
          pivoting ? "pivot" : "abort",
          pivoting || !hasFlag(flags, BlockAbortFlag.ASYNC),
        );
      });
    },

    async domainBlockJobSetSpeed({ dom, disk, bandwidth, flags }) {
      const run = registry.get(dom).requireRun();
      const speed = speedOf(bandwidth, hasFlag(flags, BandwidthFlag.BYTES));
      const { id } = requireJob({ run }, disk);
      await run.guest.requireResponsive();
      await run.guest.monitor
        .execute("block-job-set-speed", { device: id, speed }, PATIENT)
        .catch(async (error: unknown) => {
          // One that has just run out of work needs no speed.
          if ((await queryJob(run.guest, id))?.status === "running") throw error;
        });
    },

    async domainGetBlockJobInfo({ dom, disk, flags }) {
      const run = registry.get(dom).requireRun();
      const seen = jobOn({ run }, disk) ? await run.guest.monitor.glance("query-block-jobs") : [];
      const job = jobOn({ run }, disk);
      if (!job) return { found: false, type: 0, bandwidth: 0n, done: 0n, total: 0n };
      const progress = seen?.find(({ device }) => device === job.id) ?? lastProgress.get(job);
      lastProgress.set(job, progress);
      const { speed = 0, offset = 0, len = 0 } = progress ?? {};
      // Clients take "all done" to mean that they may pivot.
      const total = Math.max(len, 1);
      const done = job.ready ? (len === 0 ? total : offset) : Math.min(offset, total - 1);
      const bandwidth = hasFlag(flags, BandwidthFlag.BYTES) ? speed : Math.ceil(speed / MIB);
      return {
        found: true,
        type: job.type,
        bandwidth: BigInt(bandwidth),
        done: BigInt(done),
        total: BigInt(total),
      };
    },
  };
}

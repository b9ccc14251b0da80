import {
  type JobInfo,
  JobOperation,
  type JobStatsReply,
  JobType,
  param,
  type TypedParam,
} from "@virtbus/protocol";
import type { Domain, DomainJob, FinishedJob } from "./domain.js";
import type { Domains } from "./domains.js";
import type { SaveProgress } from "./hypervisor.js";

export function newJob(operation: number, startedAt: number = Date.now()): DomainJob {
  return {
    operation,
    startedAt,
    progress: { total: 0, processed: 0, remaining: 0 },
    abort: new AbortController(),
  };
}

function soFar(
  { operation, startedAt, progress }: DomainJob,
  outcome: number = JobType.UNBOUNDED,
): FinishedJob {
  return { operation, outcome, elapsedMs: Math.max(0, Date.now() - startedAt), progress };
}

const PARTS = ["total", "processed", "remaining"] as const;

function partsOf(
  operation: number | undefined,
  progress: SaveProgress,
): { data: SaveProgress; memory?: SaveProgress; disk?: SaveProgress } {
  if (operation === JobOperation.BACKUP) return { data: progress, disk: progress };
  const { disks } = progress;
  const [total = 0, processed = 0, remaining = 0] = PARTS.map(
    (part) => progress[part] + (disks?.[part] ?? 0),
  );
  return { data: { total, processed, remaining }, memory: progress, disk: disks };
}

function paramsOf({ operation, outcome, elapsedMs, progress, error }: FinishedJob): TypedParam[] {
  const isBackup = operation === JobOperation.BACKUP;
  const sizes = Object.entries(partsOf(operation, progress)).flatMap(([kind, figures]) =>
    figures ? PARTS.map((part) => param.ullong(`${kind}_${part}`, figures[part])) : [],
  );
  const success = { field: "success", value: { boolean: outcome === JobType.COMPLETED } };
  return [
    param.int("operation", operation),
    param.ullong("time_elapsed", elapsedMs),
    ...sizes,
    ...(progress.more ?? []),
    ...(isBackup && outcome !== JobType.UNBOUNDED ? [success] : []),
    ...(error === undefined ? [] : [param.text("errmsg", error)]),
  ];
}

export function jobStats(job: DomainJob | FinishedJob | undefined): JobStatsReply {
  if (!job) return { type: JobType.NONE, params: [] };
  const figures = "outcome" in job ? job : soFar(job);
  return { type: figures.outcome, params: paramsOf(figures) };
}

export function jobInfo(job: DomainJob | undefined): JobInfo {
  const { data, memory, disk } = partsOf(
    job?.operation,
    job?.progress ?? { total: 0, processed: 0, remaining: 0 },
  );
  const of = (figures: SaveProgress | undefined, part: (typeof PARTS)[number]): bigint =>
    BigInt(figures?.[part] ?? 0);
  return {
    type: job ? JobType.UNBOUNDED : JobType.NONE,
    elapsedMs: BigInt(job ? soFar(job).elapsedMs : 0),
    remainingMs: 0n,
    ...{
      dataTotal: of(data, "total"),
      dataProcessed: of(data, "processed"),
      dataRemaining: of(data, "remaining"),
    },
    ...{
      memoryTotal: of(memory, "total"),
      memoryProcessed: of(memory, "processed"),
      memoryRemaining: of(memory, "remaining"),
    },
    ...{
      fileTotal: of(disk, "total"),
      fileProcessed: of(disk, "processed"),
      fileRemaining: of(disk, "remaining"),
    },
  };
}

/** Keeps the job's figures for `domjobinfo --completed`, and tells clients. */
export function finishJob(
  domains: Domains,
  domain: Domain,
  job: DomainJob,
  outcome: number = JobType.COMPLETED,
  error?: string,
): void {
  if (domain.run) domain.run.job = undefined;
  domain.finishedJob = { ...soFar(job, outcome), error };
  domains.announce(domain, { jobCompleted: { params: paramsOf(domain.finishedJob) } });
}

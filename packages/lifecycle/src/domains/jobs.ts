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

function paramsOf({ operation, outcome, elapsedMs, progress, error }: FinishedJob): TypedParam[] {
  const isBackup = operation === JobOperation.BACKUP;
  const sizes = ["data", isBackup ? "disk" : "memory"].flatMap((kind) =>
    (["total", "processed", "remaining"] as const).map((part) =>
      param.ullong(`${kind}_${part}`, progress[part]),
    ),
  );
  const success = { field: "success", value: { boolean: outcome === JobType.COMPLETED } };
  return [
    param.int("operation", operation),
    param.ullong("time_elapsed", elapsedMs),
    ...sizes,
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
  const { total = 0, processed = 0, remaining = 0 } = job?.progress ?? {};
  const [all, done, left] = [BigInt(total), BigInt(processed), BigInt(remaining)];
  const [memory, file] = job?.operation === JobOperation.BACKUP ? [0n, 1n] : [1n, 0n];
  return {
    type: job ? JobType.UNBOUNDED : JobType.NONE,
    elapsedMs: BigInt(job ? soFar(job).elapsedMs : 0),
    remainingMs: 0n,
    ...{ dataTotal: all, dataProcessed: done, dataRemaining: left },
    ...{ memoryTotal: all * memory, memoryProcessed: done * memory, memoryRemaining: left * memory },
    ...{ fileTotal: all * file, fileProcessed: done * file, fileRemaining: left * file },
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

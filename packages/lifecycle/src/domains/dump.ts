import { domainXml, withoutRunState } from "@virtbus/conf";
import { failedTo, userFiles } from "@virtbus/host";
import {
  type DomainDumps,
  DumpFlag,
  type DumpRequest,
  type Handlers,
  hasFlag,
  JobOperation,
  PausedReason,
  RunningReason,
  virtError,
} from "@virtbus/protocol";
import type { Domain, DomainJob, Run } from "./domain.js";
import type { Domains } from "./domains.js";
import { finishJob, newJob } from "./jobs.js";
import { writeImage, writingMemory } from "./save.js";
import { ENDINGS, endRun, pause, resume } from "./transitions.js";

async function writeDump(
  run: Run,
  job: DomainJob,
  files: { partial: string; path: string },
  { format, flags }: DumpRequest,
): Promise<void> {
  const bypassCache = hasFlag(flags, DumpFlag.BYPASS_CACHE);
  if (!hasFlag(flags, DumpFlag.MEMORY_ONLY)) {
    const saved = { xml: domainXml.format(withoutRunState(run.guest.definition)), running: false };
    return writeImage(run, job, files, saved, bypassCache);
  }
  const failed = failedTo(`Cannot write '${files.path}'`);
  await using file = await userFiles.open(files.partial, "wx", 0o600).catch(failed);
  await run.guest.dumpCore(file, format);
  await file.sync().catch(failed);
  if (bypassCache) await file.dropFromCache();
}

/** It is noted as a save that is never complete, so that after a crash it is undone like one. */
async function dump(domains: Domains, domain: Domain, run: Run, request: DumpRequest): Promise<void> {
  const { flags, format } = request;
  if ([DumpFlag.CRASH, DumpFlag.LIVE, DumpFlag.RESET].filter((flag) => hasFlag(flags, flag)).length > 1)
    throw virtError("INVALID_ARG", "the crash, live and reset flags are mutually exclusive");
  if (format !== 0 && !hasFlag(flags, DumpFlag.MEMORY_ONLY))
    throw virtError(
      "OPERATION_UNSUPPORTED",
      "kdump-compressed format is only supported with memory-only dump",
    );
  const job = newJob(JobOperation.DUMP);
  const save = await writingMemory(domains, run, job, request.path, async (files) => {
    await pause(run, PausedReason.DUMP);
    await writeDump(run, job, files, request);
  });
  finishJob(domains, domain, job);
  if (hasFlag(flags, DumpFlag.CRASH)) return endRun(domains, domain, run, ENDINGS.panicked);
  if (hasFlag(flags, DumpFlag.RESET)) await run.guest.reset();
  if (save.wasRunning) await resume(run, RunningReason.UNPAUSED);
  run.status.save = undefined;
  await domains.storeRun(run);
}

export function dumpHandlers(domains: Domains): Handlers<typeof DomainDumps, unknown> {
  return {
    domainCoreDumpWithFormat: (request) =>
      domains.changeRun(request.dom, "dump", (run, domain) => dump(domains, domain, run, request)),
  };
}

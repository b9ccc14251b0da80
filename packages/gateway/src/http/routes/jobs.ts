import { about, Job } from "@virtbus/client/schemas";
import { childAt, childrenOf } from "@virtbus/conf";
import {
  BlockJobType,
  DomainBlockJobs,
  DomainDirectory,
  DomainListFlag,
  DomainSaving,
  isVirtError,
  JobOperation,
  JobType,
} from "@virtbus/protocol";
import * as v from "valibot";
import { domains, type Located, listDomains, treeOf } from "../domain-kind.js";
import { Figures } from "../figures.js";
import { json, nothing } from "../outputs.js";
import { pageOf, pageOfItems, paging, readEach } from "../paging.js";
import { HttpError } from "../problems.js";
import { type Route, route } from "../route.js";
import type { Visit } from "../visit.js";
import { wordFor } from "../words.js";

/** A domain has at most one job of its own, and one for each disk. */
function jobOf(
  { uuid, name }: Located,
  operation: string,
  disk: string | undefined,
  doneBytes: number,
  totalBytes: number,
): Job {
  const id = [uuid, operation, disk].filter(Boolean).join(".");
  return { id, domain: { uuid, name }, operation, disk, doneBytes, totalBytes };
}

async function ownJob(visit: Visit, dom: Located): Promise<Job[]> {
  const { type, params } = await visit.call(DomainSaving.domainGetJobStats, { dom, flags: 0 });
  if (type === JobType.NONE) return [];
  const figures = new Figures(params);
  const operation = wordFor(JobOperation, figures.counter("operation"));
  return [jobOf(dom, operation, undefined, figures.counter("data_processed"), figures.counter("data_total"))];
}

async function diskJob(visit: Visit, dom: Located, disk: string): Promise<Job[]> {
  const { found, type, done, total } = await visit.call(DomainBlockJobs.domainGetBlockJobInfo, {
    dom,
    disk,
    flags: 0,
  });
  // A backup is one job, of the domain.
  if (!found || type === BlockJobType.BACKUP) return [];
  return [jobOf(dom, wordFor(BlockJobType, type), disk, Number(done), Number(total))];
}

async function jobsOf(visit: Visit, dom: Located): Promise<Job[]> {
  if (dom.hypervisor !== "qemu") return [];
  const disks = childrenOf(childAt(await treeOf(visit, dom), "devices"), "disk").flatMap(
    (disk) => childAt(disk, "target")?.attributes.get("dev") ?? [],
  );
  try {
    return (
      await Promise.all([ownJob(visit, dom), ...disks.map((disk) => diskJob(visit, dom, disk))])
    ).flat();
  } catch (error) {
    // It does not run, or no longer.
    if (isVirtError(error, "OPERATION_INVALID")) return [];
    throw error;
  }
}

async function find(visit: Visit, id: string): Promise<{ dom: Located; job: Job }> {
  const dom = await domains.find(visit, id.replace(/\..*/s, ""));
  const job = (await jobsOf(visit, dom)).find((candidate) => candidate.id === id);
  if (!job) throw new HttpError(404, "OPERATION_INVALID", `there is no job '${id}'. It may have ended`);
  return { dom, job };
}

export const jobRoutes: Route[] = [
  route("GET", "/v1/jobs", {
    ...{
      operation: "listJobs",
      summary: "List the jobs that are going on",
      needs: DomainDirectory.connectListAllDomains,
    },
    query: {
      domain: v.optional(about(v.string(), "Only those of the domain with this UUID or name.")),
      ...paging,
    },
    output: pageOf(Job),
    async handle({ visit, query }) {
      const owners = (await listDomains(visit, DomainListFlag.ACTIVE, "qemu")).filter(
        ({ uuid, name }) => query.domain === undefined || [uuid, name].includes(query.domain),
      );
      return pageOfItems(query, (await readEach(owners, (dom) => jobsOf(visit, dom))).flat(), ({ id }) => [
        id,
      ]);
    },
  }),
  route("GET", "/v1/jobs/{id}", {
    ...{ operation: "getJob", summary: "Show a job's progress", needs: DomainSaving.domainGetJobStats },
    output: json(Job),
    handle: async ({ visit, params }) => (await find(visit, params.id)).job,
  }),
  route("DELETE", "/v1/jobs/{id}", {
    ...{ operation: "abortJob", summary: "Abort a job", needs: DomainSaving.domainAbortJob },
    output: nothing,
    async handle({ visit, params }) {
      const { dom, job } = await find(visit, params.id);
      if (job.disk === undefined) await visit.call(DomainSaving.domainAbortJob, { dom });
      else await visit.call(DomainBlockJobs.domainBlockJobAbort, { dom, disk: job.disk, flags: 0 });
    },
  }),
];

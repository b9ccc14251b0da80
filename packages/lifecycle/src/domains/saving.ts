import { type DomainDefinition, domainXml, publicDomainXml, requireSameHardware } from "@virtbus/conf";
import {
  type DomainSaving,
  type Handlers,
  hasFlag,
  JobOperation,
  JobStatsFlag,
  SaveFlag,
  SaveImageXmlFlag,
  virtError,
  type XmlReply,
} from "@virtbus/protocol";
import type { Domain, DomainJob } from "./domain.js";
import type { Domains } from "./domains.js";
import { jobInfo, jobStats } from "./jobs.js";
import { type SaveOptions, saveDomain } from "./save.js";
import { type SavedGuest, SaveImage } from "./save-image.js";
import { afterRestoreHook, discardManagedSave, startDomain } from "./start.js";

const JOB_NAMES: Record<number, string> = {
  [JobOperation.SAVE]: "save",
  [JobOperation.DUMP]: "dump",
  [JobOperation.MIGRATION_OUT]: "migration out",
  [JobOperation.MIGRATION_IN]: "migration in",
};

/** What --running and --paused ask for, if either is given. */
export function wantsRunning(flags: number): boolean | undefined {
  const [running, paused] = [hasFlag(flags, SaveFlag.RUNNING), hasFlag(flags, SaveFlag.PAUSED)];
  if (running && paused) throw virtError("INVALID_ARG", "running and paused flags are mutually exclusive");
  return running || paused ? running : undefined;
}

function saveOptions(path: string, definition: DomainDefinition, flags: number): SaveOptions {
  return {
    path,
    definition,
    running: wantsRunning(flags),
    bypassCache: hasFlag(flags, SaveFlag.BYPASS_CACHE),
  };
}

async function imageXml(opening: Promise<SavedGuest>, flags: number): Promise<XmlReply> {
  await using image = await opening;
  const { xml } = image.saved;
  return { xml: hasFlag(flags, SaveImageXmlFlag.SECURE) ? xml : publicDomainXml(domainXml.parseStored(xml)) };
}

async function currentJob(domain: Domain): Promise<DomainJob | undefined> {
  const run = domain.requireRun();
  await run.job?.refresh?.();
  return run.job;
}

export function savingHandlers(domains: Domains): Handlers<typeof DomainSaving, unknown> {
  const { registry } = domains;

  /** The definition that a saved guest goes on under: its own, or the client's if the guest cannot tell. */
  async function replaced(own: DomainDefinition, xml: string | undefined): Promise<DomainDefinition> {
    if (xml === undefined) return own;
    const other = await domains.accept(xml);
    requireSameHardware(own, other);
    return other;
  }

  async function editImage(
    opening: Promise<SavedGuest>,
    xml: string | undefined,
    flags: number,
  ): Promise<void> {
    await using image = await opening;
    const definition = await replaced(await domains.accept(image.saved.xml), xml);
    await image.rewrite({
      xml: domainXml.format(definition),
      running: wantsRunning(flags) ?? image.saved.running,
    });
  }

  function requireManagedSave(domain: Domain): void {
    if (!domain.managedSave) throw virtError("OPERATION_INVALID", "domain does not have managed save image");
  }

  function managedImage(domain: Domain, access: "read" | "edit"): Promise<SavedGuest> {
    requireManagedSave(domain);
    return domains.managedSaves.open(domain.uuid, access);
  }

  return {
    domainSaveFlags: ({ dom, path, xml, flags }) =>
      registry.change(dom, "save", async (domain) => {
        const run = domain.requireRun();
        const definition = await replaced(await domains.accept(run.live.xml), xml);
        await saveDomain(domains, domain, run, saveOptions(path, definition, flags));
      }),

    async domainRestoreFlags({ path, xml, flags }) {
      await using image = await SaveImage.open(path, "read");
      const definition = await afterRestoreHook(
        domains,
        await replaced(await domains.accept(image.saved.xml), xml),
      );
      const { running = image.saved.running, bypassCache } = saveOptions(path, definition, flags);
      return await registry.introduce(definition, "restore", async (domain) => {
        await startDomain(domains, domain, definition, { paused: !running, image, bypassCache });
        return { dom: domain.ref };
      });
    },

    domainSaveImageGetXMLDesc: ({ path, flags }) => imageXml(SaveImage.open(path, "read"), flags),

    domainSaveImageDefineXML: ({ path, xml, flags }) => editImage(SaveImage.open(path, "edit"), xml, flags),

    domainManagedSave: ({ dom, flags }) =>
      registry.change(dom, "managed save", async (domain) => {
        const run = domain.requireRun();
        domain.requireConfig("do managed save for");
        const definition = await domains.accept(run.live.xml);
        await saveDomain(
          domains,
          domain,
          run,
          saveOptions(domains.managedSavePath(domain), definition, flags),
        );
      }),

    domainManagedSaveRemove: ({ dom }) =>
      registry.change(dom, "remove managed save", async (domain) => {
        requireManagedSave(domain);
        await discardManagedSave(domains, domain);
        domains.announce(domain);
      }),

    domainManagedSaveGetXMLDesc: ({ dom, flags }) => imageXml(managedImage(registry.get(dom), "read"), flags),

    domainManagedSaveDefineXML: ({ dom, xml, flags }) =>
      registry.change(dom, "edit managed save", (domain) =>
        editImage(managedImage(domain, "edit"), xml, flags),
      ),

    domainGetJobInfo: async ({ dom }) => jobInfo(await currentJob(registry.get(dom))),

    async domainGetJobStats({ dom, flags }) {
      const domain = registry.get(dom);
      if (!hasFlag(flags, JobStatsFlag.COMPLETED)) return jobStats(await currentJob(domain));
      const finished = domain.finishedJob;
      if (!hasFlag(flags, JobStatsFlag.KEEP_COMPLETED)) domain.finishedJob = undefined;
      return jobStats(finished);
    },

    domainAbortJob({ dom }) {
      const { job } = registry.get(dom).requireRun();
      if (!job) throw virtError("OPERATION_INVALID", "no job is active on the domain");
      if (job.irrevocable) throw virtError("OPERATION_INVALID", job.irrevocable);
      job.abort.abort(
        virtError("OPERATION_ABORTED", `job '${JOB_NAMES[job.operation] ?? "snapshot"}' canceled by client`),
      );
    },
  };
}

import { randomUUID } from "node:crypto";
import { scheduler } from "@virtbus/bus";
import {
  type Annotations,
  changedMetadata,
  checkName,
  type DomainDefinition,
  domainXml,
  getMetadata,
  limitsBeside,
  MAX_XML_BYTES,
  type MetadataChange,
  placementOf,
  publicDomainXml,
  withoutRunState,
  XmlMeter,
} from "@virtbus/conf";
import { Rollback } from "@virtbus/host";
import {
  DefinedDetail,
  DefineFlag,
  type DomainDefinitions,
  type Handlers,
  hasFlag,
  Lifecycle,
  messageOf,
  UndefinedDetail,
  UndefineFlag,
  VcpuFlag,
  virtError,
  XmlFlag,
} from "@virtbus/protocol";
import type { Domain } from "./domain.js";
import { parsed } from "./domain.js";
import { type Domains, lifecycleNotice } from "./domains.js";
import { type StoredDefinition, storedForm } from "./records.js";
import { discardManagedSave } from "./start.js";

/** Reads the result back, because a definition past the limits of size or depth could never be opened again. */
async function checkedMetadata(
  definition: DomainDefinition,
  stored: StoredDefinition,
  change: MetadataChange,
): Promise<Annotations> {
  const bytes = stored.xml.length + (change.metadata?.length ?? 0);
  await scheduler.between("change metadata", bytes);
  const annotations = changedMetadata(definition, change);
  const xml = domainXml.format({ ...definition, ...annotations });
  // Past this, libvirt's clients could no longer fetch it.
  if (Buffer.byteLength(xml) > MAX_XML_BYTES)
    throw virtError("XML_ERROR", "the document is larger than 4 MiB");
  await scheduler.between("check metadata", bytes);
  new XmlMeter(limitsBeside([stored.xml])).addDocument(xml).requireWithinLimits();
  domainXml.parseStored(xml);
  placementOf({ ...definition, ...annotations });
  await scheduler.between("store metadata", bytes);
  return annotations;
}

/** Those that were kept for a save. Only network-driver knows whether there are any. */
async function giveUpLeases(
  domains: Domains,
  { name, uuid }: Domain,
  definition: DomainDefinition,
): Promise<void> {
  if (!definition.devices.interfaces.some(({ type }) => type === "network")) return;
  const { debts, plugs, statuses } = domains;
  try {
    await plugs.unplug(definition, false);
  } catch (error) {
    // On disk as a start that was cut short, which the next start of the service would clean up after.
    await statuses.write(uuid, { name, token: randomUUID(), xml: domainXml.format(definition) });
    debts.owe(uuid, `give up the leases of '${name}'`, error, async () => {
      await plugs.unplug(definition, false);
      await statuses.remove(uuid);
    });
  }
}

/** Call it within a job. */
export async function undefine(domains: Domains, domain: Domain, flags: number): Promise<void> {
  domain.requireConfig("undefine");
  if (domain.managedSave && !hasFlag(flags, UndefineFlag.MANAGED_SAVE)) {
    throw virtError("OPERATION_INVALID", "Refusing to undefine while domain managed save image exists");
  }
  const { snapshots = 0, checkpoints = 0 } = domains.history?.counts(domain.uuid) ?? {};
  const refuse = (what: string): never => {
    throw virtError("OPERATION_INVALID", `cannot delete ${domain.run ? "" : "inactive "}domain with ${what}`);
  };
  if (snapshots > 0 && !hasFlag(flags, UndefineFlag.SNAPSHOTS_METADATA)) refuse(`${snapshots} snapshots`);
  if (checkpoints > 0 && !hasFlag(flags, UndefineFlag.CHECKPOINTS_METADATA))
    refuse(`${checkpoints} checkpoints`);
  const definition = parsed(domain.requireConfig("undefine"));
  const dispose = await domains.hypervisor.disposal?.(definition, flags);
  if (!domain.run) await giveUpLeases(domains, domain, definition);
  await domains.history?.forget(domain.uuid);
  await discardManagedSave(domains, domain);
  await domains.configs.remove(domain.uuid);
  await dispose?.().catch((error: unknown) =>
    domains.log.warn(`files of '${domain.name}' stay: ${messageOf(error)}`),
  );
  domain.config = undefined;
  domain.autostart = false;
  domains.announce(domain, lifecycleNotice(Lifecycle.UNDEFINED, UndefinedDetail.REMOVED));
}

/** Call it within a job. */
export async function define(domains: Domains, domain: Domain, definition: DomainDefinition): Promise<void> {
  const detail =
    domain.config || (domain.run && !domain.run.incoming) ? DefinedDetail.UPDATED : DefinedDetail.ADDED;
  await domains.storeConfig(domain, storedForm(definition));
  if (domain.run && !domain.run.incoming) {
    domain.run.status.updated = true;
    domains.inBackground(`storing the state of '${domain.name}'`, domains.storeRun(domain.run));
  }
  await scheduler.between("announce a domain", domain.config?.xml.length ?? 0);
  domains.announce(domain, lifecycleNotice(Lifecycle.DEFINED, detail));
  await domains.fileUses.followed(domain);
}

export function definitionHandlers(domains: Domains): Handlers<typeof DomainDefinitions, unknown> {
  const { registry } = domains;
  return {
    async domainDefineXMLFlags({ xml, flags }) {
      const definition = await domains.accept(xml, hasFlag(flags, DefineFlag.VALIDATE));
      return registry.introduce(definition, "define", async (domain) => {
        await scheduler.between("store a domain", xml.length);
        await define(domains, domain, definition);
        return { dom: domain.ref };
      });
    },

    domainCheckXML: async ({ xml }) => void (await domains.accept(xml, true)),

    domainUndefineFlags: ({ dom, flags }) =>
      registry.change(dom, "undefine", (domain) => undefine(domains, domain, flags)),

    domainRename: ({ dom, name = "" }) =>
      registry.change(dom, "rename", async (domain) => {
        checkName(name);
        if (domain.run) throw virtError("OPERATION_INVALID", "cannot rename active domain");
        if (domain.managedSave) {
          throw virtError("OPERATION_INVALID", "domain with a managed saved state can't be renamed");
        }
        if (name === domain.name) throw virtError("INTERNAL_ERROR", "Can't rename domain to itself");
        const before = domain.ref;
        const renamed = storedForm({ ...parsed(domain.current), name });
        await registry.rename(domain, name, () => domains.storeConfig(domain, renamed));
        domains.feed.publish({
          record: domain.record,
          events: [
            { dom: before, ...lifecycleNotice(Lifecycle.UNDEFINED, UndefinedDetail.RENAMED) },
            { dom: domain.ref, ...lifecycleNotice(Lifecycle.DEFINED, DefinedDetail.RENAMED) },
          ],
        });
        return { count: 0 };
      }),

    domainSetAutostart: ({ dom, autostart }) =>
      registry.change(dom, "autostart", async (domain) => {
        await domains.storeConfig(domain, domain.requireConfig("set autostart for"), autostart);
        domains.announce(domain);
      }),

    async domainGetXMLDesc({ dom, flags }) {
      const domain = registry.get(dom);
      const stored = (hasFlag(flags, XmlFlag.INACTIVE) && domain.config) || domain.current;
      const portable = hasFlag(flags, XmlFlag.INACTIVE | XmlFlag.MIGRATABLE);
      const definition = portable ? withoutRunState(parsed(stored)) : parsed(stored);
      await scheduler.between("format a domain", stored.xml.length);
      if (hasFlag(flags, XmlFlag.UPDATE_CPU)) await domains.hypervisor.resolveCpu(definition);
      const secure = hasFlag(flags, XmlFlag.SECURE | XmlFlag.MIGRATABLE);
      return { xml: secure ? domainXml.format(definition) : publicDomainXml(definition) };
    },

    domainGetMetadata: ({ dom, type, uri, flags }) => ({
      text: getMetadata(parsed(registry.get(dom).selected(flags)), type, uri),
    }),

    domainSetMetadata: ({ dom, flags, ...change }) =>
      registry.change(dom, "set metadata", async (domain) => {
        const { run, config } = domain.affected(flags);
        const live = run && (await checkedMetadata(run.guest.definition, run.live, change));
        if (run) await domains.availability.hold(run, { ...run.guest.definition, ...live });
        await using undo = new Rollback(domains.log);
        if (config) {
          const definition = parsed(config);
          await domains.storeConfig(
            domain,
            storedForm({ ...definition, ...(await checkedMetadata(definition, config, change)) }),
          );
          undo.add(() => domains.storeConfig(domain, config).finally(() => domains.announce(domain)));
        }
        if (run) {
          const annotate = (annotations: Annotations | undefined): void => {
            Object.assign(run.guest.definition, annotations);
            run.refresh();
          };
          const { title, description, metadata } = run.guest.definition;
          undo.add(() => annotate({ title, description, metadata }));
          annotate(live);
          await domains.storeRun(run);
        }
        undo.keep();
        domains.announce(domain, { metadataChange: { type: change.type, uri: change.uri } });
      }),

    async domainGetVcpusFlags({ dom, flags }) {
      if (hasFlag(flags, VcpuFlag.GUEST)) {
        const count = await domains.guest(dom).onlineVcpus?.();
        if (count === undefined) throw virtError("INVALID_ARG", "a container has no agent to ask");
        return { count };
      }
      const { vcpus, maxVcpus } = registry.get(dom).selected(flags);
      return { count: hasFlag(flags, VcpuFlag.MAXIMUM) ? maxVcpus : vcpus };
    },

    domainGetMaxVcpus: ({ dom }) => ({ count: registry.get(dom).requireRun().live.maxVcpus }),
  };
}

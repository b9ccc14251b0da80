import { type DomainDefinition, domainXml } from "@virtbus/conf";
import { Rollback } from "@virtbus/host";
import type { DomainRef } from "@virtbus/protocol";
import { type Domain, parsed, type Run } from "./domain.js";
import type { Domains } from "./domains.js";
import type { Guest, Notice } from "./hypervisor.js";
import { storedForm } from "./records.js";

export interface DomainChange<G extends Guest> {
  /** Changes a copy of the stored definition. */
  config(definition: DomainDefinition, domain: Domain<G>): void;
  /** Changes the guest and its definition, or neither. */
  live(run: Run<G>, domain: Domain<G>): Promise<void>;
  /** What clients hear of a change to the stored definition. */
  notices?: Notice[];
}

/** The change has been made or undone by now, so a record that cannot be stored does not fail it. */
async function endChange<G extends Guest>(
  domains: Domains<G>,
  domain: Domain<G>,
  run: Run<G>,
): Promise<void> {
  run.status.beforeChange = undefined;
  const store = (): Promise<void> => domains.storeRun(run);
  await store().catch((error: unknown) => domains.owe(domain, run, "store a change", error, store));
}

/** After a crash in a change to both definitions: the stored one goes back if the guest was not changed. */
export async function recoverChange(domains: Domains, domain: Domain, run: Run): Promise<void> {
  const { beforeChange } = run.status;
  if (!beforeChange) return;
  if (domain.config && run.live.xml === beforeChange.live) {
    await domains.storeConfig(domain, storedForm(domainXml.parseStored(beforeChange.config)));
    domains.announce(domain);
  }
  await endChange(domains, domain, run);
}

/** Queues a change to the running guest, the stored definition or both, as `flags` say: to all of them, or to none. */
export function changeDomain<G extends Guest>(
  domains: Domains<G>,
  dom: DomainRef,
  flags: number,
  jobName: string,
  change: DomainChange<G>,
): Promise<void> {
  return domains.registry.change(dom, jobName, async (domain) => {
    const { run, config } = domain.affected(flags);
    await run?.guest.requireResponsive?.();
    await using undo = new Rollback(domains.log);
    const definition = config && parsed(config);
    if (definition) change.config(definition, domain);
    const changed = definition && storedForm(await domains.accept(domainXml.format(definition)));
    if (run) {
      run.status.beforeChange = config && { config: config.xml, live: run.live.xml };
      undo.add(() => endChange(domains, domain, run));
      // A change to the guest cannot be taken back, so a full disk must show before it.
      await domains.storeRun(run);
    }
    // The stored one comes first, as it is the one that can be taken back.
    if (config && changed) {
      await domains.storeConfig(domain, changed);
      undo.add(async () => {
        await domains.storeConfig(domain, config);
        domains.announce(domain);
      });
    }
    if (run) {
      await change.live(run, domain);
      run.refresh();
      await endChange(domains, domain, run);
    }
    undo.keep();
    domains.announce(domain, ...((config && change.notices) || []));
  });
}

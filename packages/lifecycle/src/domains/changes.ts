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
    // The stored one comes first, as it is the one that can be taken back.
    if (config) {
      const definition = parsed(config);
      change.config(definition, domain);
      await domains.storeConfig(domain, storedForm(await domains.accept(domainXml.format(definition))));
      undo.add(async () => {
        await domains.storeConfig(domain, config);
        domains.announce(domain);
      });
    }
    if (run) {
      // A change to the guest cannot be taken back, so a full disk must show before it.
      await domains.storeRun(run);
      await change.live(run, domain);
      run.refresh();
      await domains.storeRun(run);
    }
    undo.keep();
    domains.announce(domain, ...((config && change.notices) || []));
  });
}

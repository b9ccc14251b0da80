import { join } from "node:path";
import { chainOf, type DomainDefinition } from "@virtbus/conf";
import type { Domain, Domains, History, Run } from "@virtbus/lifecycle";
import { type DomainRef, DomainState, virtError } from "@virtbus/protocol";
import { followBackup } from "../backup/progress.js";
import { closeSpares } from "../block/graph.js";
import { endHold, reclaimDisks } from "../block/holding.js";
import { advanceAll } from "../block/jobs.js";
import type { QemuGuest } from "../guest/guest.js";
import { concludeMediaChange } from "../hotplug/media.js";
import type { Qemu } from "../hypervisor.js";
import { keysOf } from "../images/images.js";
import { OfflineImages } from "../images/offline.js";
import { concludeCreation } from "../snapshots/conclusion.js";
import { concludeRevert } from "../snapshots/revert.js";
import { Books } from "./books.js";
import { spoil } from "./rewriting.js";
import { type Live, liveOf, requireLive, type Scope, type Site } from "./scope.js";
import { tidy } from "./tidy.js";
import { reliesOn, usesOf } from "./uses.js";

/** The way into all work on a domain's disks. What an earlier piece of work left half done comes first. */
export class QemuHistory implements History<QemuGuest> {
  readonly site: Site;

  constructor(domains: Domains<QemuGuest>, qemu: Qemu) {
    const books = new Books(join(domains.directory, "snapshots"), domains.log);
    const removeEmptied = (scope: Scope): Promise<void> =>
      tidy(scope, ({ kind, key }) => kind === "remove" && books.of(scope.domain).retired.includes(key));
    this.site = { domains, qemu, books, offline: new OfflineImages(qemu.images), removeEmptied };
  }

  change<R>(dom: DomainRef, jobName: string, job: (scope: Scope) => Promise<R>): Promise<R> {
    const { domains } = this.site;
    return domains.registry.change(dom, jobName, async (domain) => {
      await domain.run?.cleanup;
      await this.settle(domain);
      return job({ ...this.site, domain }).finally(() => domains.announce(domain));
    });
  }

  changeLive<R>(dom: DomainRef, jobName: string, job: (live: Live) => Promise<R>): Promise<R> {
    return this.change(dom, jobName, (scope) => job(requireLive(scope)));
  }

  /** For the stopped domains, when the service starts. The running ones are settled as they are adopted. */
  settleStopped(): void {
    const { books, domains } = this.site;
    for (const domain of domains.registry.all()) {
      const { creation, revert } = books.of(domain);
      if (!domain.run && (creation ?? revert))
        domains.inBackground(
          `recovering the snapshots of '${domain.name}'`,
          this.change(domain.ref, "recovery", async () => {}),
        );
    }
  }

  counts(uuid: string): { snapshots: number; checkpoints: number } {
    const { snapshots, checkpoints } = this.site.books.of({ uuid });
    return { snapshots: snapshots.length, checkpoints: checkpoints.length };
  }

  async settle(domain: Domain<QemuGuest>): Promise<void> {
    const scope = { ...this.site, domain };
    await concludeCreation(scope);
    await concludeRevert(scope);
    const live = liveOf(scope);
    if (!live) return;
    await advanceAll(live).finally(() => endHold(live));
    // A dump leaves a paused guest without its disks.
    if (live.run.status.state === DomainState.PAUSED) await reclaimDisks(live);
    await concludeMediaChange(live);
    if (live.run.guest.notes.spares.length > 0) await closeSpares(live);
  }

  /** Someone may have pointed the domain at an image that a snapshot froze. */
  async beforeLaunch(domain: Domain<QemuGuest>, { devices }: DomainDefinition): Promise<void> {
    const scope = { ...this.site, domain };
    if (this.counts(domain.uuid).snapshots === 0) return;
    const written = await keysOf(
      devices.disks.flatMap((disk) => (disk.readonly ? [] : chainOf(disk).slice(0, 1))),
    );
    for (const key of written) {
      const broken = (await usesOf(scope, true)).filter((use) => reliesOn(use, key));
      await spoil(scope, broken, `the domain has since been started on '${key}'`);
    }
  }

  follow(domain: Domain<QemuGuest>, run: Run<QemuGuest>): void {
    const { domains } = this.site;
    const live = { ...this.site, domain, run };
    followBackup(live);
    run.guest.onJobChange = () => {
      if (run.guest.notes.jobs.length > 0) domains.react(domain, run, "block job", () => advanceAll(live));
    };
  }

  requireIdle({ guest }: Run<QemuGuest>): void {
    if (guest.notes.jobs.length > 0) throw virtError("BLOCK_COPY_ACTIVE", "domain has active block job");
    if (guest.ioErrors.retrying) throw virtError("OPERATION_INVALID", "domain is waiting for its storage");
  }

  forget(uuid: string): Promise<void> {
    return this.site.books.forget(uuid);
  }
}

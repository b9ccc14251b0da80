import { join } from "node:path";
import type { ServiceContext } from "@virtbus/bus";
import { chainOf, type DomainDefinition, domainXml } from "@virtbus/conf";
import type { Domain, Domains, History, Run } from "@virtbus/lifecycle";
import { type DomainRef, DomainState, virtError } from "@virtbus/protocol";
import { followBackup } from "../backup/progress.js";
import { closeSpares } from "../block/graph.js";
import { endHold } from "../block/holding.js";
import { advanceAll } from "../block/jobs.js";
import type { QemuGuest } from "../guest/guest.js";
import { concludeMediaChange } from "../hotplug/media.js";
import type { Qemu } from "../hypervisor.js";
import { keysOf } from "../images/images.js";
import { OfflineImages } from "../images/offline.js";
import { concludeCreation, concludeHalt } from "../snapshots/conclusion.js";
import { concludeRevert } from "../snapshots/revert-recovery.js";
import { activateDisks } from "./activation.js";
import { type Book, Books } from "./books.js";
import { removeLeftovers } from "./leftovers.js";
import { Retries } from "./retries.js";
import { spoil } from "./rewriting.js";
import { type Live, liveOf, requireLive, type Scope, type Site } from "./scope.js";
import { concludeMerge, finishTidying, tidy } from "./tidy.js";
import { reliesOn, usesOf } from "./uses.js";

function isUnfinished({ creation, halting, reverting, revert, merged, untidy, leftovers }: Book): boolean {
  return [creation, halting, reverting, revert, merged, untidy, leftovers?.[0]].some(Boolean);
}

/** The way into all work on a domain's disks. What an earlier piece of work left half done comes first. */
export class QemuHistory implements History<QemuGuest> {
  readonly site: Site;
  readonly #retries: Retries;
  /** By UUID, the names of the transient domains whose revert a crash cut short. Nothing else is left of some. */
  readonly #revertingTransients = new Map<string, string>();

  constructor(domains: Domains<QemuGuest>, qemu: Qemu, context: ServiceContext) {
    const books = new Books(join(domains.directory, "snapshots"), domains.log, domains.debts);
    const removeEmptied = (scope: Scope): Promise<void> =>
      tidy(scope, ({ kind, key }) => kind === "remove" && books.of(scope.domain).retired.includes(key));
    this.#retries = new Retries(domains.log, async (uuid) => {
      const domain = domains.registry.find(uuid);
      if (domain && isUnfinished(books.of(domain))) await this.change(domain.ref, "clean-up", finishTidying);
      return !domain || !isUnfinished(books.of(domain));
    });
    this.site = {
      domains,
      qemu,
      books,
      context,
      offline: new OfflineImages(qemu.images),
      removeEmptied,
      retryLater: ({ uuid }) => this.#retries.schedule(uuid),
    };
    for (const [uuid, { reverting }] of books.all()) {
      if (reverting && reverting.config === undefined)
        this.#revertingTransients.set(uuid, domainXml.parseStored(reverting.xml).name);
    }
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

  /** When the service starts: finishes or undoes, in the background, what the last one left half done. */
  recover(): void {
    const { books, domains } = this.site;
    for (const [uuid, book] of books.all()) {
      const name = domains.registry.find(uuid)?.name ?? this.#revertingTransients.get(uuid);
      if (name === undefined || !isUnfinished(book)) continue;
      const recovery = async (): Promise<void> => {
        const domain = domains.registry.claim({ name, uuid });
        await domain.jobs
          .run("recovery", () => this.#recover(domain), Number.POSITIVE_INFINITY)
          .finally(() => domains.registry.sweep(domain));
      };
      domains.inBackground(`recovering the snapshots of '${name}'`, recovery());
      // Merges come next in the queue. They can take hours, which a stop of the service must not wait for.
      this.#retries.attemptNow(uuid);
    }
  }

  async #recover(domain: Domain<QemuGuest>): Promise<void> {
    const scope = { ...this.site, domain };
    try {
      await domain.run?.cleanup;
      await concludeRevert(scope, { mayStart: true });
      await concludeHalt(scope);
      if (domain.exists) await this.settle(domain);
    } finally {
      this.#revertingTransients.delete(domain.uuid);
      this.site.domains.announce(domain);
      this.site.retryLater(domain);
    }
  }

  close(): void {
    this.#retries.close();
  }

  counts(uuid: string): { snapshots: number; checkpoints: number } {
    const { snapshots, checkpoints } = this.site.books.of({ uuid });
    return { snapshots: snapshots.length, checkpoints: checkpoints.length };
  }

  async settle(domain: Domain<QemuGuest>): Promise<void> {
    const scope = { ...this.site, domain };
    await this.#concludeSnapshots(scope).catch((error: unknown) => {
      this.site.retryLater(domain);
      throw error;
    });
    const live = liveOf(scope);
    if (live) await this.#settleGuest(live);
    await removeLeftovers(scope);
  }

  async #concludeSnapshots(scope: Scope): Promise<void> {
    await concludeCreation(scope);
    await concludeRevert(scope, { mayStart: false });
    await concludeMerge(scope);
  }

  async #settleGuest(live: Live): Promise<void> {
    await advanceAll(live).finally(() => endHold(live));
    if (live.run.status.state === DomainState.PAUSED) await activateDisks(live);
    await concludeMediaChange(live);
    if (live.run.guest.notes.spares.length > 0) await closeSpares(live);
  }

  /** Someone may have pointed the domain at an image that a snapshot froze. */
  async beforeLaunch(domain: Domain<QemuGuest>, { devices }: DomainDefinition): Promise<void> {
    const scope = { ...this.site, domain };
    const { creation, merged, reverting } = this.site.books.of(domain);
    // The only launch that finds a revert applied is that revert's own.
    if (creation || merged || (reverting && reverting.phase !== "applied")) {
      this.site.retryLater(domain);
      throw virtError(
        "OPERATION_INVALID",
        `work on the snapshots of '${domain.name}' was cut short, and its disks are not settled yet`,
      );
    }
    if (this.counts(domain.uuid).snapshots === 0) return;
    const written = await keysOf(
      devices.disks.flatMap((disk) => (disk.readonly ? [] : chainOf(disk).slice(0, 1))),
    );
    const copied = reverting?.copies.map(({ of }) => of) ?? [];
    for (const key of written.filter((one) => !copied.includes(one))) {
      const broken = (await usesOf(scope, true)).filter((use) => reliesOn(use, key));
      await spoil(scope, broken, `the domain has since been started on '${key}'`);
    }
  }

  follow(domain: Domain<QemuGuest>, run: Run<QemuGuest>): void {
    const { domains } = this.site;
    const live = { ...this.site, domain, run };
    followBackup(live);
    // The first release did not note that a delete had more to merge.
    if (run.guest.notes.jobs.some(({ own }) => own)) void this.site.books.insist(domain, { untidy: true });
    run.guest.onJobChange = () => {
      if (run.guest.notes.jobs.length > 0) domains.react(domain, run, "block job", () => advanceAll(live));
    };
  }

  requireIdle({ guest }: Run<QemuGuest>): void {
    if (guest.notes.jobs.length > 0) throw virtError("BLOCK_COPY_ACTIVE", "domain has active block job");
    if (guest.ioErrors.retrying) throw virtError("OPERATION_INVALID", "domain is waiting for its storage");
  }

  async forget(uuid: string): Promise<void> {
    if (!this.#revertingTransients.has(uuid)) await this.site.books.forget(uuid);
  }
}

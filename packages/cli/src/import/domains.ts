import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Bus } from "@virtbus/bus";
import { childAt, domainXml, formatXml, textOf, type XmlElement } from "@virtbus/conf";
import { type Layout, pidInLibvirtd } from "@virtbus/host";
import { adopt, findPresent, type Offer, REPLACE_HINT, type Rules, withUuid } from "./adopt.js";
import type { Kind } from "./kinds.js";
import { copyDurably, isOutdated, machineStateOf, redirectNvram } from "./machine-state.js";
import { adoptMoments } from "./moments.js";
import { checkNeeds, type Inventory } from "./needs.js";
import type { Entry } from "./report.js";
import { isAutostarted, type Source } from "./source.js";

/** One run of the import. */
export interface Run extends Rules {
  bus: Bus;
  source: Source;
  /** The real root, also in a dry run. */
  root: Layout;
  dryRun: boolean;
  inventory: Inventory;
}

/** With its UEFI variables, TPM state, snapshots and checkpoints. Undefined if those are still changing. */
async function machineOffer(
  run: Run,
  kind: Kind,
  offer: Offer,
  entry: Entry,
  isRunning: boolean,
): Promise<Offer | undefined> {
  const { bus, source, root } = run;
  const { tree } = offer;
  const given = domainXml.parse(formatXml(tree));
  const hasUuid = childAt(tree, "uuid") !== undefined;
  const uuid = (!hasUuid && (await findPresent(kind, given))?.uuid) || given.uuid;
  const nvram = childAt(tree, "os", "nvram");
  const named = nvram && (childAt(nvram, "source")?.attributes.get("file") ?? textOf(nvram).trim());
  const { copies, absent } = machineStateOf({ ...given, uuid }, named, source, root);
  if (isRunning && copies.length > 0) return undefined;

  const save = join(source.state, "qemu/save", `${given.name}.save`);
  const isSaved = existsSync(save);
  // A copy would outlive a start under libvirtd, and then ruin the disks with memory that no longer fits them.
  if (isSaved)
    entry.warnings.push(
      `its managed save, '${save}', is not taken over, and neither is its autostart. A start boots it afresh, as after a power cut. To avoid that, start it under libvirtd and shut it down`,
    );
  const redirect = (domain: XmlElement | undefined): void => redirectNvram(domain, uuid, source, root);
  redirect(tree);
  return {
    tree: hasUuid ? tree : withUuid(tree, uuid),
    autostart: offer.autostart && !isSaved,
    async before(present) {
      for (const what of present ? [] : absent)
        entry.warnings.push(`'${source.state}' has no ${what} of it, so that begins afresh. See --state`);
      const outdated = copies.filter(isOutdated);
      const due = outdated.filter(({ to }) => !present?.active && (run.replace || !existsSync(to)));
      for (const { from } of outdated.filter((copy) => !due.includes(copy)))
        entry.errors.push(
          `'${from}' is newer than virtbus's copy. ${REPLACE_HINT}, while the guest is shut off`,
        );
      if (!run.dryRun) for (const copy of due) await copyDurably(copy);
      return due.length > 0;
    },
    async after(ref, parts) {
      const dom = { ...ref, id: -1 };
      entry.errors.push(...(await adoptMoments(bus.peer("qemu-driver"), dom, source, parts, redirect)));
    },
  };
}

export async function adoptDomain(run: Run, kind: Kind, tree: XmlElement, entry: Entry): Promise<void> {
  const driver = entry.kind === "container" ? "lxc" : "qemu";
  const pid = pidInLibvirtd(driver, kind.parse(formatXml(tree)));
  if (pid !== undefined)
    entry.blockers.push(`libvirtd is still running it, as process ${pid}. Shut it down there first`);
  const plain = { tree, autostart: isAutostarted(entry.file) };
  const offer = driver === "lxc" ? plain : await machineOffer(run, kind, plain, entry, pid !== undefined);
  if (!offer) {
    entry.outcome = "postponed";
    entry.errors.push(
      "its UEFI variables or TPM state change while it runs. Import again when it is shut off",
    );
    return;
  }
  const result = await adopt(kind, offer, entry, run);
  if (result) await checkNeeds(run.bus, result.xml, run.inventory, entry);
}

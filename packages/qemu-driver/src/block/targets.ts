import { chainOf, type Disk, type Image, imageName, sourcePath, withoutIndexes } from "@virtbus/conf";
import { failedTo, type Rollback, userFiles } from "@virtbus/host";
import { requireUnneeded } from "@virtbus/lifecycle";
import { FileHolder, FileRole, type FileUse, virtError } from "@virtbus/protocol";
import { type Live, requireTop } from "../history/scope.js";
import { usesOf } from "../history/uses.js";
import { checkTarget, createImage } from "../images/creation.js";
import { keyOf } from "../images/images.js";
import { closeSpares, holdLocks, openChain, queryNode } from "./graph.js";

/** Where a copy or backup of one disk goes. */
export interface Target {
  disk: Disk;
  /** As the client named it. */
  image: Image;
  below: Image[];
}

export interface OpenTarget extends Target {
  /** As QEMU has it open, with indexes. A file that virtbus has made is there under its hidden name. */
  chain: Image[];
  created: boolean;
}

export interface TargetOptions {
  reuse: boolean;
  /** What errors call a target. */
  what: string;
  /** The id in `JobOutputs` that new files belong to. */
  output: string;
  /** New files get their final names while QEMU has them open. */
  renamedWhileOpen: boolean;
}

/** A stopped guest's own disk may be a target, since people copy into a guest that they have prepared. */
function isFrozen({ role, holder }: FileUse): boolean {
  return role === FileRole.BACKING || holder === FileHolder.SNAPSHOT || holder === FileHolder.MANAGED_SAVE;
}

/** Refuses all that can be known beforehand, and says which targets are files to be made. */
async function check(live: Live, targets: Target[], { reuse, what }: TargetOptions): Promise<OpenTarget[]> {
  const taken = new Set((await usesOf(live, true)).flatMap(({ keys }) => keys));
  const named = new Set<string>();
  const checked: OpenTarget[] = [];
  for (const target of targets) {
    const { image, below } = target;
    const path = sourcePath(image);
    if (path) await userFiles.requireResponsive(path).catch(failedTo(`cannot use the ${what} '${path}'`));
    const key = await keyOf(image);
    if (taken.has(key))
      throw virtError(
        "INVALID_ARG",
        `the ${what} '${imageName(image)}' is in use by the domain or its snapshots`,
      );
    if (named.has(key))
      throw virtError("INVALID_ARG", `the ${what} '${imageName(image)}' is named for two disks`);
    named.add(key);
    if (path) await live.qemu.outputs.requireFree([path]);
    const created = await checkTarget(image, reuse, what);
    if (path && !created) await requireUnneeded(live.domains, path, isFrozen);
    checked.push({ ...target, created, chain: withoutIndexes([image, ...below]) });
  }
  return checked;
}

async function format(live: Live, { disk, below }: Target, image: Image): Promise<void> {
  const size = (await queryNode(live.run.guest, requireTop(chainOf(disk), disk))).image["virtual-size"];
  await createImage(live.qemu.images, image, size, below[0]);
}

async function createHidden(live: Live, target: OpenTarget, output: string): Promise<void> {
  const { image } = target;
  const { encryption, labels } = image.source;
  const at = (file: string): Image => ({
    type: "file",
    format: image.format,
    source: { file, encryption, labels },
  });
  const partial = await live.qemu.outputs.addFile(output, imageName(image), (path) =>
    format(live, target, at(path)),
  );
  target.chain[0] = at(partial);
}

/** Makes or checks the targets of a copy or backup, and locks and opens them. `undo` closes them again. */
export async function openTargets(
  live: Live,
  given: Target[],
  options: TargetOptions,
  undo: Rollback,
): Promise<OpenTarget[]> {
  const targets = await check(live, given, options);
  undo.add(() => closeSpares(live));
  for (const target of targets) if (target.created) await createHidden(live, target, options.output);
  await holdLocks(live, ...targets.map(({ chain }) => chain));
  // Formatting a device cannot be undone, so it comes after all else that may be refused, and after its lock.
  for (const target of targets)
    if (!target.created && !options.reuse) await format(live, target, target.image);
  for (const target of targets) {
    const byDescriptor = target.created && options.renamedWhileOpen;
    target.chain = await openChain(live, target.chain, target.disk.driver, false, byDescriptor);
  }
  return targets;
}

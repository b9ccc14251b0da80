import { dirname, relative } from "node:path";
import { chainOf, type Disk, type Image, imageName, sourcePath } from "@virtbus/conf";
import { Rollback } from "@virtbus/host";
import { BlockJobType, virtError } from "@virtbus/protocol";
import { type BlockJob, chainToNote } from "../guest/notes.js";
import { spoil } from "../history/rewriting.js";
import { type Live, requireTop } from "../history/scope.js";
import { reliesOn, type Use, usedByOthers, usesOf } from "../history/uses.js";
import { keyOf, keysOf } from "../images/images.js";
import { formatNode, isLayered } from "../images/nodes.js";
import { PATIENT } from "../qmp/monitor.js";
import { executeChange } from "./commands.js";
import { closeSpares, grantWriting, opening } from "./graph.js";
import { begin } from "./jobs.js";
import { openTargets } from "./targets.js";

export interface JobOptions {
  /** In bytes a second. */
  speed?: number;
  /** The header that changes names its new base by a relative path. */
  relative?: boolean;
}

export function requireNoJob({ run }: Live, { target }: Disk): void {
  if (run.guest.notes.jobs.some((job) => job.disk === target.dev))
    throw virtError("BLOCK_COPY_ACTIVE", `disk '${target.dev}' already in active block job`);
}

/** QEMU keeps it until it is dismissed, so that its end cannot be missed. One that rewrites a header waits before it does. */
export function jobArguments({ id, type }: BlockJob, speed?: number): object {
  const waits = type === BlockJobType.PULL || type === BlockJobType.COMMIT;
  return { "job-id": id, "auto-dismiss": false, "auto-finalize": !waits, speed };
}

export function newBlockJob(kind: string, disk: Disk, type: number, top: Image): BlockJob {
  return {
    id: `${kind}-${disk.target.dev}-${formatNode(top)}`,
    disk: disk.target.dev,
    type,
    top: top.index ?? 0,
  };
}

/** QEMU may know the base only by a descriptor, so it is always told what to write in the header. */
function backingName(upper: Image, base: Image, options: JobOptions): string {
  const [from, to] = [sourcePath(upper), sourcePath(base)];
  return options.relative && from && to ? `./${relative(dirname(from), to)}` : imageName(base);
}

function requireWritable(disk: Disk): void {
  if (disk.readonly) throw virtError("OPERATION_INVALID", `disk '${disk.target.dev}' is read-only`);
}

function refuseLosing(uses: Use[], what: string): void {
  const name = uses.find(({ kind }) => kind === "internal")?.snapshot?.name;
  if (name !== undefined)
    throw virtError(
      "OPERATION_INVALID",
      `${what} would destroy the internal snapshot '${name}'. Delete that first`,
    );
}

/** Copies into the top image all that lies between it and the image at `baseDepth`, or all there is. */
export async function startPull(
  live: Live,
  disk: Disk,
  baseDepth: number | undefined,
  options: JobOptions,
): Promise<void> {
  requireNoJob(live, disk);
  requireWritable(disk);
  const chain = chainOf(disk);
  const [top, base] = [requireTop(chain, disk), baseDepth === undefined ? undefined : chain[baseDepth]];
  if (baseDepth === 0)
    throw virtError("INVALID_ARG", `the base must lie below the top image of '${disk.target.dev}'`);
  const key = await keyOf(top);
  if ((baseDepth ?? chain.length) > 1)
    refuseLosing(
      (await usesOf(live, true)).filter(({ keys }) => keys[0] === key),
      "pulling",
    );
  const job = { ...newBlockJob("pull", disk, BlockJobType.PULL, top), base: base?.index };
  await begin(live, [job], () =>
    executeChange(live.run.guest, "block-stream", {
      ...jobArguments(job, options.speed),
      device: formatNode(top),
      ...(base && { "base-node": formatNode(base), "backing-file": backingName(top, base, options) }),
    }),
  );
}

/** The uses that a commit breaks, unless it is refused for what it would break. */
async function casualties(live: Live, emptied: Image[], base: Image): Promise<Use[]> {
  const [keys, baseKey] = [await keysOf(emptied), await keyOf(base)];
  const other = (await usedByOthers(live)).get(baseKey);
  if (other !== undefined)
    throw virtError(
      "OPERATION_INVALID",
      `cannot commit into '${imageName(base)}', which domain '${other}' also uses`,
    );
  const broken = (await usesOf(live, true)).filter(
    (use) => reliesOn(use, baseKey) && use.keys.indexOf(keys[0] ?? "") < (use.kind === "internal" ? 1 : 0),
  );
  refuseLosing(broken, "committing");
  return broken;
}

/** Writes the images from `topDepth` down into the one at `baseDepth`. */
export async function startCommit(
  live: Live,
  disk: Disk,
  topDepth: number,
  baseDepth: number,
  options: JobOptions & Pick<BlockJob, "own" | "deletes">,
): Promise<BlockJob> {
  requireNoJob(live, disk);
  requireWritable(disk);
  const chain = chainOf(disk);
  const [root, upper, top, base] = [
    requireTop(chain, disk),
    chain[topDepth - 1],
    chain[topDepth],
    chain[baseDepth],
  ];
  if (!top || !base || baseDepth <= topDepth)
    throw virtError("INVALID_ARG", `could not find base image in chain for '${disk.target.dev}'`);
  const { own, deletes, speed } = options;
  const broken = own ? [] : await casualties(live, chain.slice(topDepth, baseDepth), base);
  const type = upper ? BlockJobType.COMMIT : BlockJobType.ACTIVE_COMMIT;
  const job = { ...newBlockJob("commit", disk, type, top), base: base.index, own, deletes };
  await using undo = new Rollback(live.domains.log);
  undo.add(() => closeSpares(live));
  // The image above gets a new header.
  const needs = [
    ...(upper && upper !== root ? await grantWriting(live, upper) : []),
    ...(await grantWriting(live, base)),
  ];
  const { snapshots } = live.books.of(live.domain);
  await spoil(live, broken, `a block commit has written to '${imageName(base)}'`);
  if (broken.length > 0) undo.add(() => live.books.update(live.domain, { snapshots }));
  const command = async (): Promise<void> => {
    await executeChange(live.run.guest, "block-commit", {
      ...jobArguments(job, speed),
      ...{ device: formatNode(root), "top-node": formatNode(top), "base-node": formatNode(base) },
      "backing-file": upper && backingName(upper, base, options),
    });
    undo.keep();
  };
  await begin(live, [job], () => opening(live, needs, command()));
  return job;
}

export interface CopyOptions extends JobOptions {
  shallow: boolean;
  reuse: boolean;
  synchronous?: boolean;
  granularity?: number;
  bufferBytes?: number;
}

/** `given` is the target, with its own backing chain if it is reused for a shallow copy. */
export async function startCopy(
  live: Live,
  disk: Disk,
  given: [Image, ...Image[]],
  options: CopyOptions,
): Promise<void> {
  requireNoJob(live, disk);
  const [[target], [, ...below]] = [given, chainOf(disk)];
  const top = requireTop(chainOf(disk), disk);
  const shallow = options.shallow && below.length > 0;
  if (shallow && !options.reuse && !isLayered(target))
    throw virtError(
      "INVALID_ARG",
      `shallow copy of disk '${disk.target.dev}' into a ${target.format} file is not possible`,
    );
  if (disk.shareable && target.format !== "raw")
    throw virtError("CONFIG_UNSUPPORTED", `shared access for disk '${disk.target.dev}' needs the raw format`);
  const { outputs } = live.qemu;
  const { notes } = live.run.guest;
  const output = outputs.begin(live.run.identity);
  await using undo = new Rollback(live.domains.log);
  undo.add(() => outputs.end(output));
  const backing = options.reuse ? given.slice(1) : below;
  const [opened] = await openTargets(
    live,
    [{ disk, image: target, below: shallow ? backing : [] }],
    { reuse: options.reuse, what: "external destination file", output, renamedWhileOpen: true },
    undo,
  );
  const chain = opened?.chain ?? [];
  const finalChain = [{ ...target, index: requireTop(chain, disk).index }, ...chain.slice(1)];
  const job = {
    ...newBlockJob("copy", disk, BlockJobType.COPY, top),
    target: chainToNote(notes, chain),
    finalTarget: opened?.created ? chainToNote(notes, finalChain) : undefined,
    output,
  };
  await begin(live, [job], async () => {
    const args = {
      ...jobArguments(job, options.speed),
      ...{
        device: formatNode(top),
        target: formatNode(requireTop(chain, disk)),
        sync: shallow ? "top" : "full",
      },
      ...{ granularity: options.granularity, "buf-size": options.bufferBytes },
      "copy-mode": options.synchronous ? "write-blocking" : undefined,
    };
    await live.run.guest.monitor.execute("blockdev-mirror", args, PATIENT);
    undo.keep();
  });
}

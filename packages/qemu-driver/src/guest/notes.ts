import {
  type BackingStore,
  chainXml,
  type Disk,
  type DomainDefinition,
  type Image,
  imageName,
  imagesOf,
  storeOf,
} from "@virtbus/conf";
import * as v from "valibot";

const BlockJob = v.object({
  /** QEMU's name for it. */
  id: v.string(),
  disk: v.string(),
  /** A BlockJobType. */
  type: v.number(),
  /** The indexes of the image that is read and, unless all is pulled, of the one that stays below. */
  top: v.number(),
  base: v.optional(v.number()),
  /** The chain that a copy or backup writes to. */
  target: v.optional(v.string()),
  /** What `target` becomes when a copy's file gets its final name. */
  finalTarget: v.optional(v.string()),
  /** The id in `JobOutputs` of what a copy makes. */
  output: v.optional(v.string()),
  /** Stands for `output` in what format 1's first release stored: the target's file, if it made that. */
  created: v.optional(v.string()),
  /** QEMU has pivoted, and storing that has failed. */
  switched: v.optional(v.boolean()),
  /** Why virtbus has cancelled it. */
  failure: v.optional(v.string()),
  ready: v.optional(v.boolean()),
  /** What has been asked of it. */
  ending: v.optional(v.picklist(["pivot", "abort"])),
  /** A commit that deletes what it has emptied. One that is `own` is part of deleting a snapshot, and pivots by itself. */
  deletes: v.optional(v.boolean()),
  own: v.optional(v.boolean()),
  /** Set once all that follows from its end is stored: a BlockJobStatus, and why it failed. A copy that was ended while ready is `whole`. */
  outcome: v.optional(
    v.object({ status: v.number(), error: v.optional(v.string()), whole: v.optional(v.boolean()) }),
  ),
});
export type BlockJob = v.InferOutput<typeof BlockJob>;

/** What a restarted service must know of a running QEMU, beyond its live XML. */
const Notes = v.object({
  /** No number is given twice in a run, so that an old name can never mean a new image. */
  lastIndex: v.optional(v.number(), 0),
  /** Where each volume was found, by pool and name. */
  volumes: v.optional(
    v.record(v.string(), v.object({ type: v.picklist(["file", "block"]), path: v.string() })),
    () => ({}),
  ),
  jobs: v.optional(v.array(BlockJob), () => []),
  /** Chains that QEMU may have open, though no disk or job may be using them. */
  spares: v.optional(v.array(v.string()), () => []),
  /** The alias of a drive whose old and new medium are both among the spares. */
  changingMedia: v.optional(v.string()),
  /** How many vCPUs have been unplugged. */
  spentVcpus: v.optional(v.number()),
  /** What a client has set for all calls to the agent. */
  agentTimeoutMs: v.optional(v.number()),
  /** Its dirty rate has been asked for. */
  hasDirtyRate: v.optional(v.boolean()),
  /** We have paused or resumed it unseen, and must put that right. */
  held: v.optional(v.boolean()),
  backup: v.optional(
    v.object({
      xml: v.string(),
      startedAt: v.number(),
      copiedBytes: v.number(),
      /** The id in `JobOutputs` of what it makes. */
      output: v.optional(v.string()),
      cancelled: v.optional(v.boolean()),
      error: v.optional(v.string()),
    }),
  ),
  /** Since when its I/O has been retried. Once that is `over`, it waits for a client to resume it. */
  outage: v.optional(v.object({ since: v.number(), over: v.boolean() })),
});
export type Notes = v.InferOutput<typeof Notes>;

/** While there is one the guest must not run, or it would write to a chain that its stored definition does not name. */
export function unstoredPivot({ jobs }: Notes): BlockJob | undefined {
  return jobs.find(({ switched, outcome }) => switched && !outcome);
}

function volumeName({ source }: Pick<Disk, "source">): string {
  return imageName({ type: "volume", format: "raw", source: { ...source, resolved: undefined } });
}

/** Notes where these layers' volumes are, and tells those that have been read back from XML. */
function matchVolumes({ volumes }: Notes, top: Disk | BackingStore): void {
  for (let layer: Disk | BackingStore | undefined = top; layer; layer = layer.backingStore) {
    if (layer.type !== "volume" || !layer.source) continue;
    layer.source.resolved ??= volumes[volumeName(layer)];
    if (layer.source.resolved) volumes[volumeName(layer)] = layer.source.resolved;
  }
}

export function parseNotes(stored: unknown = {}): Notes {
  return v.parse(Notes, stored);
}

export function notesFor({ devices }: DomainDefinition, stored?: unknown): Notes {
  const notes = parseNotes(stored);
  for (const disk of devices.disks) {
    matchVolumes(notes, disk);
    const indexes = [disk.source?.index, ...imagesOf(disk.backingStore).map(({ index }) => index)];
    notes.lastIndex = Math.max(notes.lastIndex, ...indexes.map((index) => index ?? 0));
  }
  return notes;
}

export function chainToNote(notes: Notes, chain: Image[]): string {
  const store = storeOf(chain);
  matchVolumes(notes, store);
  return chainXml.format(store);
}

export function chainFromNote(notes: Notes, xml: string | undefined): Image[] {
  const store = xml === undefined ? {} : chainXml.parse(xml);
  matchVolumes(notes, store);
  return imagesOf(store);
}

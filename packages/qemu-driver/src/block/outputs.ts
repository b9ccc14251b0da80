import { randomUUID } from "node:crypto";
import type { Logger } from "@virtbus/bus";
import { chainOf, type DomainDefinition, sourcePath } from "@virtbus/conf";
import { ifMissing, RecordStore, Turns, withDeadline } from "@virtbus/host";
import { Debts, type RunIdentity } from "@virtbus/lifecycle";
import { BlockJobType, messageOf, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { type Notes, parseNotes } from "../guest/notes.js";
import { removeImageFile } from "../images/creation.js";
import {
  createPartialFile,
  giveFinalName,
  hasItsFolder,
  landingPath,
  PartialFile,
  planPartialFile,
  presentName,
} from "../images/partial-file.js";

/** How long a guest's end waits for files to be removed. On a mount that hangs, they go when it is back. */
const REMOVAL_WAIT_MS = 2000;
/** How long after the service's start a missing folder is taken for a mount that is yet to come. */
const MOUNT_WAIT_S = 3600;

/** The checkpoint that began with a backup. Each bitmap's image is a chain's XML. */
const NewCheckpoint = v.object({
  name: v.string(),
  bitmaps: v.array(v.object({ image: v.string(), name: v.string() })),
});
export type NewCheckpoint = v.InferOutput<typeof NewCheckpoint>;

/** What one copy or backup makes. Once it is `whole` it stays, whatever dies. */
const Output = v.object({
  owner: v.object({ name: v.string(), uuid: v.string(), token: v.string() }),
  files: v.array(PartialFile),
  checkpoint: v.optional(NewCheckpoint),
  whole: v.boolean(),
});
type Output = v.InferOutput<typeof Output>;

/**
 * The files and checkpoints of the copies and backups that have not ended. Each is on record before it
 * is made, so what a job leaves unfinished is removed even if its run, its domain or this process is gone.
 */
export class JobOutputs {
  /** Is told the UUID of a domain whose run has ended and left one of the `abandonedCheckpoints`. */
  onCheckpointLeft: (uuid: string) => void = () => {};
  /** Is told of a file that is about to get its final name, since QEMU's user may still own it. */
  beforeRename: (partial: string, path: string) => Promise<void> = async () => {};
  readonly #store: RecordStore<Output>;
  readonly #outputs: Map<string, Output>;
  readonly #storedOwners: RunIdentity[];
  /** The outputs whose jobs are over. */
  readonly #ended = new Set<string>();
  /** Work on an output's files, which may wait for a mount. */
  readonly #turns = new Turns();
  readonly #retries: Debts;

  constructor(
    directory: string,
    private readonly log: Logger,
  ) {
    this.#store = new RecordStore(directory, Output);
    this.#outputs = this.#store.load(log);
    this.#storedOwners = [...this.#outputs.values()].map(({ owner }) => owner);
    this.#retries = new Debts(log);
  }

  /** Returns the id of a new output, which has nothing yet. */
  begin({ name, uuid, token }: RunIdentity): string {
    const id = randomUUID();
    this.#outputs.set(id, { owner: { name, uuid, token }, files: [], whole: false });
    return id;
  }

  /** Makes a file that is to become `path`, has `fill` write to it, and returns the name that it has until then. */
  async addFile(id: string, path: string, fill: (partial: string) => Promise<void>): Promise<string> {
    const file = await planPartialFile(path);
    return this.#turns.run(id, async () => {
      const output = this.#requireOpen(id);
      this.#refuseWritten(path, file.path);
      output.files.push(file);
      await this.#save(id);
      file.identity = await createPartialFile(file);
      await this.#save(id);
      await fill(file.partial);
      return file.partial;
    });
  }

  async addCheckpoint(id: string, checkpoint: NewCheckpoint): Promise<void> {
    this.#requireOpen(id).checkpoint = checkpoint;
    await this.#save(id);
  }

  /** Gives the files of a job that goes on their final names. They are still removed if it is cut short. */
  publish(id: string): Promise<void> {
    return this.#turns.run(id, async () => {
      for (const file of this.#requireOpen(id).files) await this.#name(file);
    });
  }

  /** Keeps for good an output whose files have their final names. Safe to repeat. */
  async keep(id: string): Promise<void> {
    if (!this.#outputs.has(id)) return;
    const output = this.#requireOpen(id);
    output.whole = true;
    await this.#forget(id);
  }

  /** Gives all files of a job that has succeeded their final names. If that fails, `end` removes them all. */
  async finish(id: string): Promise<void> {
    if (!this.#outputs.has(id)) return;
    const output = this.#requireOpen(id);
    output.whole = true;
    await this.#turns.run(id, async () => {
      try {
        await this.#save(id);
        for (const file of output.files) await this.#name(file);
      } catch (error) {
        output.whole = false;
        await this.#save(id).catch((failure: unknown) => this.log.error(messageOf(failure)));
        throw error;
      }
      // A record that says "whole" does no harm, and `end` removes it too.
      await this.#forget(id).catch((error: unknown) => this.log.warn(messageOf(error)));
    });
  }

  /** Says that a job is over, and removes its files unless they are whole. What fails is tried again later. */
  async end(id: string): Promise<void> {
    const owner = this.#outputs.get(id)?.owner;
    if (!owner) return;
    this.#ended.add(id);
    const what = `clean up after a job of '${owner.name}'`;
    const concluded = this.#conclude(id).catch((error: unknown) =>
      this.#retries.owe(id, what, error, () => this.#conclude(id)),
    );
    await withDeadline(concluded, REMOVAL_WAIT_MS, () => {});
  }

  /** The ids of a run's outputs that have not ended. */
  openIn({ uuid, token }: RunIdentity): string[] {
    return [...this.#outputs]
      .filter(([id, { owner }]) => owner.uuid === uuid && owner.token === token && !this.#ended.has(id))
      .map(([id]) => id);
  }

  /** Ends all outputs of a run that has no process any more. */
  async release(identity: RunIdentity): Promise<void> {
    await Promise.all(this.openIn(identity).map((id) => this.end(id)));
    if (this.abandonedCheckpoints(identity).size > 0) this.onCheckpointLeft(identity.uuid);
  }

  /** For the service's start: ends the stored outputs of the runs that it has not adopted. */
  async releaseStored(isRunning: (owner: RunIdentity) => boolean): Promise<void> {
    await Promise.all(
      this.#storedOwners.filter((owner) => !isRunning(owner)).map((owner) => this.release(owner)),
    );
  }

  /** The checkpoints of a domain's backups that were cut short, by the ids of their outputs. */
  abandonedCheckpoints({ uuid }: { uuid: string }): Map<string, NewCheckpoint> {
    const found = new Map<string, NewCheckpoint>();
    for (const [id, { owner, checkpoint, whole }] of this.#outputs)
      if (owner.uuid === uuid && checkpoint && !whole && this.#ended.has(id)) found.set(id, checkpoint);
    return found;
  }

  async forgetCheckpoint(id: string): Promise<void> {
    const output = this.#outputs.get(id);
    if (!output) return;
    const { checkpoint } = output;
    output.checkpoint = undefined;
    await this.#save(id).catch((error: unknown) => {
      output.checkpoint = checkpoint;
      throw error;
    });
  }

  /** Refuses paths that a job is still writing, and first removes what an ended job has left at them. */
  async requireFree(paths: string[]): Promise<void> {
    for (const given of this.#outputs.size > 0 ? paths : []) {
      // Whoever opens a path that cannot be followed will say why.
      const path = await landingPath(given).catch(() => given);
      this.#refuseWritten(given, path);
      for (const [id, { files }] of this.#outputs)
        if (files.some((file) => file.path === path)) await this.end(id);
    }
  }

  /** The same for a definition's disks. A file without its final name is out of lockd's sight. */
  requireDisksFree({ devices }: DomainDefinition): Promise<void> {
    return this.requireFree(devices.disks.flatMap(chainOf).flatMap((image) => sourcePath(image) ?? []));
  }

  /** Takes over the targets of jobs that an earlier release began under their final names. */
  async upgrade({ name, uuid, token }: RunIdentity, stored: unknown): Promise<Notes> {
    const notes = parseNotes(stored);
    for (const job of notes.jobs) {
      const path = job.created;
      // After a pivot that was cut short, the stored definition may already name the target.
      if (path === undefined || job.ending === "pivot") continue;
      const isBackup = job.type === BlockJobType.BACKUP;
      const id = `${token}-${isBackup ? "backup" : job.top}`;
      const output = this.#outputs.get(id) ?? { owner: { name, uuid, token }, files: [], whole: false };
      if (output.files.every((file) => file.path !== path)) output.files.push({ path, partial: path });
      this.#outputs.set(id, output);
      await this.#save(id).catch((error: unknown) => this.log.error(messageOf(error)));
      job.created = undefined;
      if (isBackup && notes.backup) notes.backup.output = id;
      else job.output = id;
    }
    return notes;
  }

  #requireOpen(id: string): Output {
    const output = this.#outputs.get(id);
    if (!output || this.#ended.has(id)) throw virtError("OPERATION_FAILED", "domain is no longer running");
    return output;
  }

  #refuseWritten(given: string, path: string): void {
    for (const [id, { owner, files }] of this.#outputs) {
      if (!this.#ended.has(id) && files.some((file) => file.path === path))
        throw virtError(
          "RESOURCE_BUSY",
          `disk '${given}' is locked: a job of domain '${owner.name}' writes it`,
        );
    }
  }

  #conclude(id: string): Promise<void> {
    return this.#turns.run(id, async () => {
      const output = this.#outputs.get(id);
      if (!output) return;
      // One file's dead mount must not hold up the others.
      const results = await Promise.allSettled(output.files.map((file) => this.#concludeFile(output, file)));
      await this.#save(id);
      for (const result of results) if (result.status === "rejected") throw result.reason;
    });
  }

  async #name(file: PartialFile): Promise<void> {
    // The hidden name is gone if this is a repeat.
    await this.beforeRename(file.partial, file.path).catch(ifMissing);
    await giveFinalName(file);
  }

  async #concludeFile(output: Output, file: PartialFile): Promise<void> {
    const name = await presentName(file);
    if (name !== undefined) await (output.whole ? this.#name(file) : removeImageFile(name));
    else if (process.uptime() < MOUNT_WAIT_S && !(await hasItsFolder(file)))
      throw virtError("OPERATION_FAILED", `the folder of '${file.path}' is not mounted, or is gone`);
    output.files = output.files.filter((other) => other !== file);
  }

  /** An output that has ended is forgotten when nothing is left to do for it. */
  async #save(id: string): Promise<void> {
    const output = this.#outputs.get(id);
    if (!output) return;
    const isDone = this.#ended.has(id) && output.files.length === 0 && (output.whole || !output.checkpoint);
    await (isDone ? this.#forget(id) : this.#store.write(id, output));
  }

  async #forget(id: string): Promise<void> {
    await this.#store.remove(id);
    this.#outputs.delete(id);
    this.#ended.delete(id);
  }
}

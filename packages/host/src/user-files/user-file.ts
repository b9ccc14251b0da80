import { type BigIntStats, close, type Stats } from "node:fs";
import { Descriptor } from "../descriptors.js";
import type { MountGuard } from "./mount-guard.js";
import { withMethods } from "./stats.js";

const CHUNK_BYTES = 1024 * 1024;

/** A descriptor in this process, to pass to another. Dispose of it as soon as that has it. */
export interface LentDescriptor extends Disposable {
  readonly fd: number;
}

/** A close can wait for the mount's server, so it is left to the thread pool. */
function closeLater(fd: number): void {
  close(fd, () => {});
}

/** An open file at a user's path. Its methods are those of a FileHandle, behind its mount's guard. */
export class UserFile implements AsyncDisposable {
  constructor(
    private readonly guard: MountGuard,
    private readonly id: number,
  ) {}

  /** With `null` for the position, it reads on from the last. After a failure, the buffer may still be written to. */
  async read(
    buffer: Buffer,
    offset: number,
    length: number,
    position: number | null,
  ): Promise<{ buffer: Buffer; bytesRead: number }> {
    const into = this.guard.options.remote ? undefined : buffer.subarray(offset, offset + length);
    const bytes = await this.guard.read("read", [this.id, length, position, into]);
    if (!into) buffer.set(bytes, offset);
    return { buffer, bytesRead: bytes.length };
  }

  /** All that is left of the file. */
  async readFile(): Promise<Buffer> {
    const chunks: Buffer[] = [];
    while (true) {
      const chunk = await this.guard.read("read", [this.id, CHUNK_BYTES, null]);
      if (chunk.length === 0) return Buffer.concat(chunks);
      chunks.push(chunk);
    }
  }

  write(
    buffer: Uint8Array,
    offset = 0,
    length: number = buffer.length - offset,
    position: number | null = null,
  ): Promise<{ bytesWritten: number }> {
    return this.writev([buffer.subarray(offset, offset + length)], position);
  }

  async writev(pieces: Uint8Array[], position: number | null = null): Promise<{ bytesWritten: number }> {
    return { bytesWritten: await this.guard.transfer("write", [this.id, pieces, position]) };
  }

  /** Writes all of `content`, on from the last write. */
  async writeFile(content: string | Uint8Array): Promise<void> {
    const bytes = typeof content === "string" ? Buffer.from(content) : content;
    for (let done = 0; done < bytes.length; ) done += (await this.write(bytes, done)).bytesWritten;
  }

  stat(): Promise<Stats>;
  stat(options: { bigint: true }): Promise<BigIntStats>;
  async stat(options?: { bigint: true }): Promise<Stats | BigIntStats> {
    return withMethods(await this.guard.read("fstat", [this.id, options?.bigint ?? false]));
  }

  /** Where the file is now, without links. */
  realpath(): Promise<string> {
    return this.guard.read("fpath", [this.id]);
  }

  chmod(mode: number): Promise<void> {
    return this.guard.change("fchmod", [this.id, mode]);
  }

  chown(uid: number, gid: number): Promise<void> {
    return this.guard.change("fchown", [this.id, uid, gid]);
  }

  truncate(length = 0): Promise<void> {
    return this.guard.change("truncate", [this.id, length]);
  }

  sync(): Promise<void> {
    return this.guard.transfer("sync", [this.id]);
  }

  datasync(): Promise<void> {
    return this.guard.transfer("datasync", [this.id]);
  }

  /** The size, also of a block device. It moves the file's position. */
  length(): Promise<number> {
    return this.guard.read("length", [this.id]);
  }

  /** Where the next data or hole begins, or infinity if there is none. */
  seekNext(from: number, kind: "data" | "hole"): Promise<number> {
    return this.guard.transfer("seekNext", [this.id, from, kind]);
  }

  /** Makes a range read as zeros by giving its space back. False if the file cannot do that. */
  punchHole(offset: number, length: number): Promise<boolean> {
    return this.guard.transfer("punchHole", [this.id, offset, length]);
  }

  /** Reserves space for a range, and makes the file long enough for it. */
  allocate(offset: number, length: number): Promise<void> {
    return this.guard.transfer("allocate", [this.id, offset, length]);
  }

  /** Lets the kernel forget the file's pages that are already on disk. */
  dropFromCache(): Promise<void> {
    return this.guard.transfer("dropFromCache", [this.id]);
  }

  /** The open file itself. While it is lent, a death of its mount reaches this process, so hold it briefly. */
  async lend(): Promise<LentDescriptor> {
    await this.guard.requireResponsive();
    const fd = await this.guard.read("share", [this.id], closeLater);
    return { fd, [Symbol.dispose]: () => closeLater(fd) };
  }

  /** An O_PATH descriptor, by which another process can open the file anew. It is safe to hold on any mount. */
  async pin(): Promise<Descriptor> {
    return new Descriptor(await this.guard.read("pin", [this.id], closeLater));
  }

  /** It does not wait for a mount that hangs, so sync what must be kept. Safe to repeat. */
  close(): Promise<void> {
    return this.guard.close(this.id);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { closeSync, constants, fstatSync, openSync, renameSync, rmSync, writeSync } from "node:fs";
import { hasCode } from "@virtbus/host";
import { type Bounds, fittingLength, logFiles } from "./rotation.js";

const { O_WRONLY, O_CREAT, O_APPEND, O_TRUNC, O_NONBLOCK, O_NOCTTY } = constants;

/** A file in virtbus's own log folder that never grows past its bounds. It has one writer, and writes only to the page cache. */
export class RotatingLog {
  #fd: number | undefined;
  #size = 0;
  /** A device such as /dev/null has no size, and must never be renamed. */
  #isFile = true;

  constructor(
    readonly path: string,
    private readonly bounds: Bounds,
    append: boolean,
  ) {
    this.#open(append ? 0 : O_TRUNC);
  }

  write(data: Buffer): void {
    for (let rest = data; rest.length > 0; ) {
      const length = this.#isFile ? fittingLength(rest, this.#size, this.bounds) : rest.length;
      if (length === 0) {
        this.#rotate();
        continue;
      }
      const written = writeSync(this.#fd ?? this.#open(0), rest, 0, length);
      this.#size += written;
      rest = rest.subarray(written);
    }
  }

  close(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }

  #open(flags: number): number {
    this.#fd = openSync(this.path, O_WRONLY | O_CREAT | O_APPEND | O_NONBLOCK | O_NOCTTY | flags, 0o600);
    const stats = fstatSync(this.#fd);
    this.#isFile = stats.isFile();
    this.#size = stats.size;
    return this.#fd;
  }

  #rotate(): void {
    this.close();
    const files = logFiles(this.path, this.bounds);
    for (const [index, file] of files.entries()) {
      const older = files[index - 1];
      if (older) moveIfPresent(file, older);
      else rmSync(file, { force: true });
    }
    this.#open(0);
  }
}

function moveIfPresent(from: string, to: string): void {
  try {
    renameSync(from, to);
  } catch (error) {
    if (!hasCode(error, "ENOENT")) throw error;
  }
}

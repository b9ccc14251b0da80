import { createHash } from "node:crypto";
// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { mkdirSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { systemError } from "@virtbus/host";
import { LogSource, virtError } from "@virtbus/protocol";
import { RotatingLog } from "./rotating-log.js";
import type { Bounds } from "./rotation.js";

/** virtlogd's defaults: 8 MiB in all. */
export const GUEST_BOUNDS: Bounds = { maxBytes: 2 * 1024 * 1024, backups: 3 };
export const AUDIT_BOUNDS: Bounds = { maxBytes: 16 * 1024 * 1024, backups: 7 };

const MAX_NAME_BYTES = 240;

/** A domain's name, shortened if a file cannot have it. */
function fileName(name: string): string {
  if (name.includes("/")) throw virtError("INVALID_ARG", `name ${name} cannot contain '/'`);
  if (Buffer.byteLength(name) <= MAX_NAME_BYTES) return `${name}.log`;
  return `${[...name].slice(0, 50).join("")}-${createHash("sha256").update(name).digest("hex").slice(0, 32)}.log`;
}

export interface LogWriter {
  write(data: Buffer): void;
  /** Whether the writer would like no more for a moment. */
  isCongested?(): boolean;
  close(): void;
  /** Waits for what is still being written, for a short time at most. */
  flushed?(): Promise<void>;
}

/** The files in virtbus's own log folder. Several writers may share one, and readers may follow it. */
export class LogLibrary {
  readonly #open = new Map<string, { log: RotatingLog; users: number }>();
  readonly #followers = new Map<string, Set<(data: Buffer) => void>>();

  constructor(readonly directory: string) {}

  get auditPath(): string {
    return join(this.directory, "audit.log");
  }

  guestPath(driver: string, name: string, source: number): string {
    if (!/^[a-z]+$/.test(driver)) throw virtError("INVALID_ARG", `'${driver}' is not the name of a driver`);
    return join(this.directory, driver, source === LogSource.SERIAL ? "serial" : "", fileName(name));
  }

  /** Whether a path is one that `guestPath` or `auditPath` gives. Any other is a user's, wherever it lies. */
  owns(path: string): boolean {
    return /^(audit|(qemu|lxc)\/(serial\/)?[^/]*)\.log$/.test(relative(this.directory, path));
  }

  boundsOf(path: string): Bounds {
    return path === this.auditPath ? AUDIT_BOUNDS : GUEST_BOUNDS;
  }

  writer(path: string, append = true): LogWriter {
    const shared = this.#open.get(path) ?? { log: this.#create(path, append), users: 0 };
    this.#open.set(path, shared);
    shared.users++;
    return {
      write: (data) => {
        for (const follower of this.#followers.get(path) ?? []) follower(data);
        shared.log.write(data);
      },
      close: () => {
        if (--shared.users > 0) return;
        this.#open.delete(path);
        shared.log.close();
      },
    };
  }

  append(path: string, text: string): void {
    const writer = this.writer(path);
    try {
      writer.write(Buffer.from(text));
    } finally {
      writer.close();
    }
  }

  /** Returns the function that stops following. */
  follow(path: string, follower: (data: Buffer) => void): () => void {
    const followers = this.#followers.get(path) ?? new Set();
    this.#followers.set(path, followers.add(follower));
    return () => {
      followers.delete(follower);
      if (followers.size === 0) this.#followers.delete(path);
    };
  }

  #create(path: string, append: boolean): RotatingLog {
    try {
      mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      return new RotatingLog(path, this.boundsOf(path), append);
    } catch (error) {
      throw systemError(`Unable to open file '${path}'`, error);
    }
  }
}

// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { watch } from "node:fs";
import type { Logger } from "@virtbus/bus";
import { messageOf } from "@virtbus/protocol";
import type { Policy, PolicyFile } from "./policy.js";

const TICK_MS = 500;

/** The policy as it is now. Its file is looked at whenever it is asked for, so a change holds at once. */
export class LivePolicy {
  readonly #listeners = new Set<() => void>();
  readonly #watcher: { close(): void } | undefined;
  #ticker: NodeJS.Timeout | undefined;
  #version: string | undefined;
  #policy: Policy | undefined;

  constructor(
    private readonly file: PolicyFile,
    private readonly log: Logger,
  ) {
    file.prepare();
    const unwatched = (err: unknown): void =>
      log.warn({ err }, `'${file.folder}' is polled instead of watched`);
    try {
      this.#watcher = watch(file.folder, () => this.#notify()).on("error", unwatched);
    } catch (error) {
      unwatched(error);
    }
    this.current();
  }

  /** The same object until the file changes. Undefined while it cannot be read, when it lets nobody in. */
  current(): Policy | undefined {
    try {
      const version = this.file.version();
      if (version === this.#version) return this.#policy;
      this.#version = version;
      this.#policy = this.file.read();
    } catch (error) {
      this.#policy = undefined;
      // Only damage lasts as long as the file: a lack of descriptors, say, passes.
      if (/EMFILE|ENFILE|Too many open files/i.test(messageOf(error))) this.#version = undefined;
      this.log.error(`${messageOf(error)}. Until it is repaired, only root and this user are let in`);
    }
    return this.#policy;
  }

  /** Spares the look at the file. While someone polls, it is behind only until the kernel's notice is handled. */
  get lastSeen(): Policy | undefined {
    return this.#policy;
  }

  /** Calls `listener` when the file may have changed, and as time passes. Returns the function that ends that. */
  poll(listener: () => void): () => void {
    this.#listeners.add(listener);
    this.#ticker ??= setInterval(() => this.#notify(), TICK_MS);
    return () => this.#listeners.delete(listener);
  }

  close(): void {
    this.#watcher?.close();
    this.#listeners.clear();
    this.#notify();
  }

  #notify(): void {
    if (this.#listeners.size > 0) this.current();
    for (const listener of this.#listeners) listener();
    if (this.#listeners.size > 0) return;
    clearInterval(this.#ticker);
    this.#ticker = undefined;
  }
}

import { equal } from "node:assert/strict";
import { chmodSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

export const CHECKOUT: string = fileURLToPath(new URL("../../..", import.meta.url));

/** A folder that `using` removes. */
export class Scratch implements Disposable {
  readonly path: string = mkdtempSync(join(tmpdir(), "t"));

  constructor() {
    chmodSync(this.path, 0o755);
  }

  /** The path of a file in it, which is written if `content` is given. */
  file(name: string, content?: string | Uint8Array): string {
    const path = join(this.path, name);
    if (content !== undefined) {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, content);
    }
    return path;
  }

  [Symbol.dispose](): void {
    rmSync(this.path, { recursive: true, force: true });
  }
}

/** Compares with a stored file. A missing one fails. UPDATE_GOLDEN=1 writes it, for you to review. */
export function matchesGolden(file: URL, actual: string): void {
  if (process.env.UPDATE_GOLDEN && !process.env.CI) writeFileSync(file, actual);
  equal(actual, readFileSync(file, "utf8"));
}

// biome-ignore lint/style/noRestrictedImports: only /sys and udev's database
import { constants, existsSync, readdirSync, readFileSync, realpathSync } from "node:fs";
// biome-ignore lint/style/noRestrictedImports: only /sys and udev's database
import { writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { failedTo } from "@virtbus/host";

/** A device can go at any moment, and many attributes fail instead of being empty. Both read as "not there". */
function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** A device names itself, and may do so in characters that XML cannot hold. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cs}\ufffe\uffff]/gu, " ").trim();
}

/** A folder of the kernel's /sys, or of one beside it. */
export class Folder {
  constructor(readonly path: string) {}

  get name(): string {
    return basename(this.path);
  }

  at(...names: string[]): Folder {
    return this.folder(join(this.path, ...names));
  }

  has(name = ""): boolean {
    return existsSync(join(this.path, name));
  }

  /** Where a link leads. Undefined if there is none. */
  follow(name = ""): Folder | undefined {
    return attempt(() => this.folder(realpathSync.native(join(this.path, name))));
  }

  /** What a subfolder holds, with numbers in their order. */
  list(name = ""): string[] {
    const names = attempt(() => readdirSync(join(this.path, name))) ?? [];
    return names.sort((a, b) => a.length - b.length || (a < b ? -1 : 1));
  }

  bytes(name: string): Buffer | undefined {
    return attempt(() => readFileSync(join(this.path, name)));
  }

  text(name: string): string | undefined {
    return printable(this.bytes(name)?.toString() ?? "") || undefined;
  }

  /** Decimal, or hexadecimal if it begins with 0x or if `radix` says so. */
  number(name: string, radix?: 16): number | undefined {
    const value = Number.parseInt(this.text(name) ?? "", radix);
    return Number.isNaN(value) ? undefined : value;
  }

  /** A line of the device's uevent file, such as DEVTYPE. */
  property(key: string): string | undefined {
    return this.bytes("uevent")
      ?.toString()
      .match(new RegExp(`^${key}=(.*)$`, "m"))?.[1];
  }

  get driver(): string | undefined {
    return this.follow("driver")?.name;
  }

  /** The kernel acts on it before it returns, which can take seconds. */
  async write(name: string, value: string | number): Promise<void> {
    const path = join(this.path, name);
    await writeFile(path, `${value}\n`, { flag: constants.O_WRONLY | constants.O_TRUNC }).catch(
      failedTo(`Cannot write '${value}' to '${path}'`),
    );
  }

  protected folder(path: string): Folder {
    return new Folder(path);
  }
}

import { dirname } from "node:path";
import {
  formatXml,
  POOL_TYPES,
  type PoolDefinition,
  SOURCE_FORMATS,
  tag,
  type XmlElement,
} from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";
import type { PoolBackend, Run } from "./backend.js";
import { directoryPools } from "./dir.js";
import { diskPools } from "./disk.js";
import { fileSystemPools } from "./fs.js";
import { logicalPools } from "./logical.js";
import { networkPools } from "./netfs.js";

/** Partition tables that libvirt knows and we cannot write. */
const RARE_LABELS = ["dvh", "mac", "bsd", "pc98", "sun", "lvm2"];

function formatOptions(element: string, enumName: string, formats: string[] = []): XmlElement | undefined {
  if (formats.length === 0) return undefined;
  const values = formats.map((format) => tag("value", {}, format));
  return tag(
    element,
    {},
    tag("defaultFormat", { type: formats[0] }),
    tag("enum", { name: enumName }, values),
  );
}

/** The types of pool that can be started. One of another type can only be defined. */
export class Backends {
  readonly #byType: Map<string, PoolBackend>;

  constructor(run: Run) {
    this.#byType = new Map([
      ["dir", directoryPools()],
      ["fs", fileSystemPools(run)],
      ["netfs", networkPools(run)],
      ["logical", logicalPools(run)],
      ["disk", diskPools(run)],
    ]);
  }

  find(type: string): PoolBackend | undefined {
    return this.#byType.get(type);
  }

  of({ type }: PoolDefinition): PoolBackend {
    const backend = this.find(type);
    if (!backend) throw virtError("CONFIG_UNSUPPORTED", `virtbus does not support /pool/@type = '${type}'`);
    return backend;
  }

  /** Refuses a definition that makes no sense. One that only asks for what we lack is kept. */
  admit(pool: PoolDefinition): void {
    if (this.find(pool.type) && !(pool.type === "disk" && RARE_LABELS.includes(pool.source.format ?? "")))
      this.check(pool);
  }

  /** Refuses a pool that could not be built or started. */
  check(pool: PoolDefinition): PoolBackend {
    const [backend, { format }] = [this.of(pool), pool.source];
    if (format !== undefined && SOURCE_FORMATS[pool.type]?.includes(format) === false)
      throw virtError(
        "CONFIG_UNSUPPORTED",
        `virtbus does not support /pool/source/format/@type = '${format}'`,
      );
    backend.check(pool);
    return backend;
  }

  /** Where the pool has its volumes, if its definition says. */
  folderOf(pool: PoolDefinition): string | undefined {
    try {
      return dirname(this.of(pool).volumes.pathFor(pool, "volume"));
    } catch {
      return undefined;
    }
  }

  /** One that is not complete has no claims. */
  claims(pool: PoolDefinition): string[] {
    try {
      return this.of(pool).claims(pool);
    } catch {
      return [];
    }
  }

  capabilities(): string {
    const pools = POOL_TYPES.map((type) =>
      tag(
        "pool",
        { type, supported: this.find(type) ? "yes" : "no" },
        formatOptions("poolOptions", "sourceFormatType", SOURCE_FORMATS[type]),
        formatOptions("volOptions", "targetFormatType", this.find(type)?.volumes.formats),
      ),
    );
    return formatXml(tag("storagepoolCapabilities", {}, pools));
  }
}

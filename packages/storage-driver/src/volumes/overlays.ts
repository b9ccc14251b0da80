import type { PoolDefinition } from "@virtbus/conf";
import { isUnresponsive, unlessUnresponsive, userFiles, withDeadline } from "@virtbus/host";
import type { Overlay } from "@virtbus/protocol";
import { targetOf } from "../pools/backend.js";
import type { VolumeSite } from "./site.js";

/** How long a pool's storage has to show that it is there. */
const PATIENCE_MS = 2000;

/** Finds the images in pools that have a backing file. A pool that does not answer counts as it was last known. */
export class PoolOverlays {
  /** By the pool's UUID. */
  readonly #lastRead = new Map<string, Overlay[]>();

  constructor(private readonly site: VolumeSite) {}

  async in(pool: PoolDefinition): Promise<Overlay[]> {
    if (this.site.backends.of(pool).volumes.type !== "file") return [];
    const folder = targetOf(pool);
    try {
      const probe = userFiles.requireResponsive(folder).then(() => true);
      if (await withDeadline(probe, PATIENCE_MS, () => false)) return await this.#read(pool);
    } catch (error) {
      if (!isUnresponsive(error)) throw error;
    }
    return [...this.site.records.overlaysMadeIn(folder), ...(this.#lastRead.get(pool.uuid) ?? [])];
  }

  async #read(pool: PoolDefinition): Promise<Overlay[]> {
    const { backends, images } = this.site;
    const volumes = (await backends.of(pool).volumes.list(pool).catch(unlessUnresponsive)) ?? [];
    const overlays: Overlay[] = [];
    for (const { path } of volumes.filter(({ type }) => type === "file")) {
      const backing = (await images.read(path).catch(unlessUnresponsive))?.backing;
      if (backing) overlays.push({ path, backing: backing.path });
    }
    this.#lastRead.set(pool.uuid, overlays);
    return overlays;
  }
}

// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { newSeed } from "@virtbus/bus";
import { formatRecord, type Layout, recordIfPresent, writeDurably } from "@virtbus/host";
import * as v from "valibot";

export function clusterFolder({ state }: Layout): string {
  const folder = join(state, "cluster");
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  return folder;
}

/** The secret half of the key by which a fleet's bus knows this host. It is made on first use, and never leaves. */
export async function hostSeed(layout: Layout): Promise<string> {
  const path = join(clusterFolder(layout), "key.json");
  const known = recordIfPresent(path, v.object({ seed: v.string() }));
  const { seed } = known ?? { seed: newSeed() };
  if (!known) await writeDurably(path, formatRecord({ seed }));
  return seed;
}

/** Refuses a user's commit that would harm files which no domain has. */
import { type Image, imageName } from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";
import type { Live } from "../history/scope.js";
import { overlaysAround, usedByOthers, usesOf } from "../history/uses.js";
import { keysOf } from "../images/images.js";
import { requireInPlace } from "./open-images.js";

/** `changed` are the images that read differently after the commit: its base, and those between that and its top. */
async function requireNoClones(live: Live, changed: Image[]): Promise<void> {
  const keys = await keysOf(changed);
  const spent = live.books.of(live.domain).overlays.filter((overlay) => overlay.spent);
  // Domains and snapshots are seen to when the job starts.
  const known = new Set([
    ...(await usedByOthers(live)).keys(),
    ...(await usesOf(live, true)).flatMap((use) => use.keys),
    ...spent.map(({ path }) => path),
  ]);
  // Only pools are searched: beside a disk lie the old tops of its shallow copies, which must not stop its commits.
  for (const [path, base] of await overlaysAround(live, [])) {
    const image = changed[keys.indexOf(base)];
    if (image && !known.has(path))
      throw virtError(
        "OPERATION_INVALID",
        `committing would change '${imageName(image)}', which '${path}' is built on. Remove or flatten that first`,
      );
  }
}

/** `images` go from the commit's top to its base. One that `deletes` removes whatever has the emptied images' names. */
export async function requireHarmlessCommit(live: Live, images: Image[], deletes: boolean): Promise<void> {
  for (const image of deletes ? images : images.slice(-1)) await requireInPlace(live, image);
  await requireNoClones(live, images.slice(1));
}

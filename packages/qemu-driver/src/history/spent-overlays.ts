/** Which overlays may be removed. Any other may hold data that is nowhere else, though no definition names it. */
import type { Book } from "./books.js";
import type { Use } from "./uses.js";

/**
 * Marks as spent the overlays that are `givenUp`, and those that they were made on.
 * One that a disk of the domain has now is not spent, whatever it was before.
 */
export function markSpent(
  overlays: Book["overlays"],
  givenUp: string[],
  uses: Pick<Use, "keys" | "snapshot">[],
): Book["overlays"] {
  const present = new Set(uses.flatMap(({ keys, snapshot }) => (snapshot ? [] : keys)));
  const reached = new Set(givenUp);
  for (const key of reached) {
    const base = overlays.find(({ path }) => path === key)?.base;
    if (base !== undefined) reached.add(base);
  }
  return overlays.map(({ spent, ...overlay }) =>
    (spent || reached.has(overlay.path)) && !present.has(overlay.path)
      ? { ...overlay, spent: true }
      : overlay,
  );
}

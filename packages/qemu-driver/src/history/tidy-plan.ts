import type { Book } from "./books.js";
import type { Use } from "./uses.js";

/** Who else needs images: other domains by the images' keys, and for each overlay that was found, its base. */
export interface Outsiders {
  domains: Pick<Set<string>, "has">;
  bases: Map<string, string>;
}

export type TidyStep = { kind: "remove"; key: string } | { kind: "merge"; key: string; into: string };

/**
 * What can be done now with the overlays that snapshots left. A spent one that nothing needs can be
 * removed. One can be merged into its base if all that needs the base sees it through that overlay.
 */
export function tidySteps(
  overlays: Book["overlays"],
  uses: Pick<Use, "keys" | "kind">[],
  { domains, bases }: Outsiders,
): TidyStep[] {
  const needed = new Set(uses.flatMap(({ keys }) => keys));
  const builtOn = (key: string): string[] =>
    [...bases].filter(([, base]) => base === key).map(([path]) => path);
  // An overlay that has left the domain with its data keeps its base, also where no search would find it.
  const liesUnderKept = (key: string): boolean =>
    overlays.some(({ path, base, spent }) => base === key && !spent && !needed.has(path));
  return overlays.flatMap(({ path: key, base: into, spent }): TidyStep | [] => {
    if (domains.has(key) || builtOn(key).some((child) => !needed.has(child))) return [];
    if (!needed.has(key))
      return spent && builtOn(key).length === 0 && !liesUnderKept(key) ? { kind: "remove", key } : [];
    if (into === undefined || domains.has(into)) return [];
    // A crash at the end of a merge leaves the image above with a header that already names the base.
    const isAbove = (child: string): boolean =>
      uses.some(({ keys }) => keys.includes(child) && keys[keys.indexOf(child) + 1] === key);
    if (builtOn(into).some((child) => child !== key && !isAbove(child))) return [];
    const fits = uses.every(({ keys, kind }) => {
      const [upper, lower] = [keys.indexOf(key), keys.indexOf(into)];
      // A snapshot inside the base is not changed by writing to it. One inside the overlay would go with it.
      if (upper < 0) return lower < 0 || (lower === 0 && kind === "internal");
      return lower === upper + 1 && !(upper === 0 && kind === "internal");
    });
    return fits ? { kind: "merge", key, into } : [];
  });
}

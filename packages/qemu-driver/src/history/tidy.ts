import { existsSync } from "node:fs";
import { stat } from "node:fs/promises";
import { chainOf, type Image, localImage } from "@virtbus/conf";
import { awaitJob } from "../block/jobs.js";
import { startCommit } from "../block/starting.js";
import { removeImageFile } from "../images/creation.js";
import { keysOf } from "../images/images.js";
import { bitmapsOf } from "./moments.js";
import { recordCommit, spliceDefined } from "./rewriting.js";
import { liveOf, type Scope } from "./scope.js";
import { type Outsiders, type TidyStep, tidySteps } from "./tidy-plan.js";
import { overlaysAround, type Use, usedByOthers, usesOf } from "./uses.js";

/** Snapshots that we have no record of are somebody's all the same. */
async function holdsSnapshots({ offline }: Scope, image: Image): Promise<boolean> {
  return (await offline.inspect(image)).snapshots.length > 0;
}

async function remove(scope: Scope, key: string): Promise<void> {
  const { books, domain } = scope;
  const { overlays, retired } = books.of(domain);
  const emptied = retired.includes(key);
  // An encrypted image shows its snapshots without its key. One that is not qcow2 has none.
  if (
    !emptied &&
    existsSync(key) &&
    (await holdsSnapshots(scope, localImage(key, "qcow2")).catch(() => false))
  )
    return;
  await removeImageFile(key);
  await books.update(domain, {
    overlays: overlays.filter(({ path }) => path !== key),
    retired: retired.filter((path) => path !== key),
  });
}

async function merge(scope: Scope, uses: Use[], key: string, into: string): Promise<void> {
  const use = uses.find(({ keys }) => keys.includes(key));
  const chain = use?.chain.slice(use.keys.indexOf(key)) ?? [];
  const [top, ...tail] = chain;
  const [base] = tail;
  if (!use || !top || !base || (await holdsSnapshots(scope, top))) return;
  // Through a hard link, the base may be anyone's.
  if (into.startsWith("/") && (await stat(into)).nlink > 1) return;
  const live = liveOf(scope);
  for (const disk of live?.run.guest.definition.devices.disks ?? []) {
    const depth = (await keysOf(chainOf(disk))).indexOf(key);
    if (!live || depth < 0) continue;
    await awaitJob(live, await startCommit(live, disk, depth, depth + 1, { own: true }));
    return;
  }
  await scope.offline.commit(chain);
  if (uses.some(({ keys, snapshot }) => keys[0] === key && !snapshot))
    await scope.offline.carryBitmaps(top, base, bitmapsOf(scope.books.of(scope.domain), use.dev));
  await recordCommit(scope, [top], tail, true);
  await spliceDefined(scope, { at: key, tail });
}

/**
 * Removes and merges the overlays that no snapshot keeps apart any more. Every step leaves all
 * chains reading as before, so it can stop anywhere, and the next one goes on from there.
 */
export async function tidy(scope: Scope, wanted: (step: TidyStep) => boolean = () => true): Promise<void> {
  const tried = new Set<string>();
  let others: Outsiders["domains"] | undefined;
  while (true) {
    const { overlays } = scope.books.of(scope.domain);
    if (overlays.length === 0) return;
    const uses = await usesOf(scope);
    const next = (outsiders: Outsiders): TidyStep | undefined =>
      tidySteps(overlays, uses, outsiders).find((step) => wanted(step) && !tried.has(JSON.stringify(step)));
    if (!next({ domains: new Set(), bases: new Map() })) return;
    others ??= await usedByOthers(scope);
    const around = overlays.flatMap(({ path, base = path }) => [path, base]);
    const step = next({ domains: others, bases: await overlaysAround(scope, around) });
    if (!step) return;
    tried.add(JSON.stringify(step));
    await (step.kind === "remove" ? remove(scope, step.key) : merge(scope, uses, step.key, step.into));
  }
}

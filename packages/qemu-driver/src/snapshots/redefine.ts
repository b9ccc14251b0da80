import type { SnapshotDefinition } from "@virtbus/conf";
import { parsed } from "@virtbus/lifecycle";
import { hasFlag, SnapshotCreateFlag, virtError } from "@virtbus/protocol";
import { snapshotsOf } from "../history/moments.js";
import { byDisk, type Scope } from "../history/scope.js";
import { overlaysOf } from "./conclusion.js";

/** Takes in the record of a snapshot whose data exists already, or changes what one says of itself. */
export async function redefineSnapshot(
  scope: Scope,
  given: SnapshotDefinition,
  flags: number,
): Promise<string> {
  const { books, domain } = scope;
  const { name, state, creationTime } = given;
  if (name === undefined || state === undefined || creationTime === undefined)
    throw virtError("XML_ERROR", "a redefined snapshot must have a name, a state and a creationTime");
  const book = books.of(domain);
  const snapshots = snapshotsOf(book);
  const before = snapshots.find(name)?.definition;
  const definition = given.domain ?? before?.domain;
  if (definition && definition.uuid !== domain.uuid)
    throw virtError("INVALID_ARG", `definition for snapshot ${name} must use uuid ${domain.uuid}`);
  const hasMemory = state === "running" || state === "paused";
  const memory = { ...given.memory, snapshot: given.memory.snapshot ?? (hasMemory ? "internal" : "no") };
  const usual = state === "disk-snapshot" || memory.snapshot === "external" ? "no" : "internal";
  const disks = definition ?? parsed(domain.current);
  const named = byDisk(disks, given.disks.all);
  const all = disks.devices.disks.map((disk) => {
    const { snapshot = disk.readonly || disk.driver.type !== "qcow2" ? "no" : usual, ...rest } =
      named.get(disk) ?? {};
    return { ...rest, name: disk.target.dev, snapshot };
  });
  const snapshot: SnapshotDefinition = { ...given, memory, disks: { all }, domain: definition };
  const kinds = ({ memory, disks }: SnapshotDefinition): string =>
    [memory, ...disks.all].map((one) => one.snapshot).join();
  if (before && kinds(before) !== kinds(snapshot))
    throw virtError("INVALID_ARG", `cannot change how snapshot ${name} keeps its memory and disks`);
  // Those of a snapshot that stays may have been merged or handed over since.
  const overlays = before ? [] : await overlaysOf(scope, snapshot);
  await books.update(domain, {
    snapshots: snapshots.with(snapshot),
    current: hasFlag(flags, SnapshotCreateFlag.CURRENT)
      ? name
      : book.current === name
        ? undefined
        : book.current,
    overlays: [
      ...book.overlays.filter(({ path }) => overlays.every((one) => one.path !== path)),
      ...overlays,
    ],
  });
  return name;
}

import { join } from "node:path";
import type { Peer } from "@virtbus/bus";
import { childAt, formatXml, parseXml, textOf, type XmlElement } from "@virtbus/conf";
import {
  CheckpointCreateFlag,
  DomainBackups,
  type DomainRef,
  DomainSnapshots,
  messageOf,
  SnapshotCreateFlag,
} from "@virtbus/protocol";
import { readText } from "../text-file.js";
import { type Source, xmlFilesIn } from "./source.js";

const KINDS = [
  {
    folder: "snapshot",
    list: DomainSnapshots.domainListAllSnapshots,
    create: DomainSnapshots.domainSnapshotCreateXML,
    flags: SnapshotCreateFlag.REDEFINE,
  },
  {
    folder: "checkpoint",
    list: DomainBackups.domainListAllCheckpoints,
    create: DomainBackups.domainCheckpointCreateXML,
    flags: CheckpointCreateFlag.REDEFINE,
  },
];

interface Moment {
  file: string;
  tree: XmlElement;
}

function textAt({ tree }: Moment, ...path: string[]): string | undefined {
  const element = childAt(tree, ...path);
  return element && textOf(element);
}

function parentsFirst(moments: Moment[]): Set<Moment> {
  const byName = new Map(moments.map((moment) => [textAt(moment, "name"), moment]));
  const ordered = new Set<Moment>();
  for (const moment of moments) {
    const line = new Set<Moment>();
    for (
      let at: Moment | undefined = moment;
      at && !line.has(at) && !ordered.has(at);
      at = byName.get(textAt(at, "parent", "name"))
    )
      line.add(at);
    for (const each of [...line].reverse()) ordered.add(each);
  }
  return ordered;
}

/** Redefines a domain's snapshots and checkpoints, whose data is in its disks, but for those that are `done`. Returns what failed. */
export async function adoptMoments(
  driver: Peer,
  dom: DomainRef,
  source: Source,
  done: Set<string>,
  edit: (domain: XmlElement | undefined) => void,
): Promise<string[]> {
  const failures: string[] = [];
  const failed =
    (file: string) =>
    (error: unknown): void =>
      void failures.push(`${file}: ${messageOf(error)}`);
  for (const { folder, list, create, flags } of KINDS) {
    const moments: Moment[] = [];
    for (const file of await xmlFilesIn(join(source.state, "qemu", folder, dom.name)))
      await readText(file)
        .then((text) => moments.push({ file, tree: parseXml(text, folder) }))
        .catch(failed(file));
    if (moments.length === 0) continue;
    const present = (await driver.call(list, { dom, needResults: true, flags: 0 })).moments.map(
      ({ name }) => name,
    );
    for (const moment of parentsFirst(moments)) {
      const { file, tree } = moment;
      const name = textAt(moment, "name") ?? "";
      const part = `${folder}/${name}`;
      if (present.includes(name)) done.add(part);
      if (done.has(part)) continue;
      const current =
        folder === "snapshot" && textAt(moment, "active") === "1" ? SnapshotCreateFlag.CURRENT : 0;
      const mark = childAt(tree, "active");
      tree.children = tree.children.filter((child) => child !== mark);
      for (const holder of ["domain", "inactiveDomain"]) edit(childAt(tree, holder));
      await driver
        .call(create, { dom, xml: formatXml(tree), flags: flags | current })
        .then(() => done.add(part), failed(file));
    }
  }
  return failures;
}

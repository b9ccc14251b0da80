import { publicXml, snapshotXml } from "@virtbus/conf";
import {
  type DomainRef,
  type DomainSnapshots,
  either,
  type Handlers,
  hasFlag,
  MomentDeleteFlag,
  type MomentListReply,
  matchesGroups,
  SnapshotCreateFlag,
  SnapshotListFlag,
  SnapshotXmlFlag,
  virtError,
} from "@virtbus/protocol";
import type { Book } from "../history/books.js";
import type { QemuHistory } from "../history/history.js";
import { listReply, type Snapshot, snapshotsOf } from "../history/moments.js";
import type { Scope } from "../history/scope.js";
import { createSnapshot } from "./create.js";
import { deleteSnapshots } from "./delete.js";
import { isExternal } from "./layout.js";
import { redefineSnapshot } from "./redefine.js";
import { revertTo } from "./revert.js";

function matches({ definition }: Snapshot, isLeaf: boolean, flags: number): boolean {
  const F = SnapshotListFlag;
  const { state } = definition;
  return matchesGroups(flags, [
    either(isLeaf, F.LEAVES, F.NO_LEAVES),
    either(true, F.METADATA, F.NO_METADATA),
    [
      F.INACTIVE | F.ACTIVE | F.DISK_ONLY,
      state === "shutoff" ? F.INACTIVE : state === "disk-snapshot" ? F.DISK_ONLY : F.ACTIVE,
    ],
    either(isExternal(definition), F.EXTERNAL, F.INTERNAL),
  ]);
}

export function snapshotHandlers(history: QemuHistory): Handlers<typeof DomainSnapshots, unknown> {
  const { domains, books } = history.site;
  const bookOf = (dom: DomainRef): Book => books.of(domains.registry.get(dom));
  const lookUp = (dom: DomainRef, name: string): Snapshot => snapshotsOf(bookOf(dom)).get(name);
  const requireIdle = ({ domain: { run } }: Scope): void => run && history.requireIdle(run);

  function list(
    dom: DomainRef,
    below: string | undefined,
    needResults: boolean,
    flags: number,
  ): MomentListReply {
    const tree = snapshotsOf(bookOf(dom));
    const found = tree
      .listed(below, flags)
      .filter((one) => matches(one, tree.children(one.name).length === 0, flags));
    return listReply(dom, found, needResults);
  }

  return {
    domainSnapshotCreateXML: ({ dom, xml, flags }) =>
      history.change(dom, "snapshot", async (scope) => {
        const { REDEFINE, CURRENT, NO_METADATA, HALT, LIVE, VALIDATE } = SnapshotCreateFlag;
        const given = snapshotXml.parse(xml);
        const own = { ...given, domain: undefined, inactiveDomain: undefined };
        snapshotXml.requireModelled(
          own,
          hasFlag(flags, VALIDATE) ? "XML_INVALID_SCHEMA" : "CONFIG_UNSUPPORTED",
        );
        if (hasFlag(flags, REDEFINE) ? hasFlag(flags, NO_METADATA | HALT | LIVE) : hasFlag(flags, CURRENT))
          throw virtError(
            "INVALID_ARG",
            "'redefine' goes with 'current', and not with 'no-metadata', 'halt' or 'live'",
          );
        if (hasFlag(flags, REDEFINE))
          return { moment: { name: await redefineSnapshot(scope, given, flags), dom } };
        requireIdle(scope);
        return { moment: { name: await createSnapshot(scope, given, flags), dom } };
      }),

    domainSnapshotGetXMLDesc({ moment: { dom, name }, flags }) {
      const { definition, entry } = lookUp(dom, name);
      return { xml: hasFlag(flags, SnapshotXmlFlag.SECURE) ? entry.xml : publicXml(snapshotXml, definition) };
    },

    domainListAllSnapshots: ({ dom, needResults, flags }) => list(dom, undefined, needResults, flags),
    domainSnapshotListAllChildren: ({ moment, needResults, flags }) =>
      list(moment.dom, moment.name, needResults, flags),
    domainSnapshotLookupByName: ({ dom, name }) => ({ moment: { name: lookUp(dom, name).name, dom } }),
    domainHasCurrentSnapshot: ({ dom }) => ({ value: bookOf(dom).current !== undefined }),

    domainSnapshotCurrent({ dom }) {
      const name = bookOf(dom).current;
      if (name === undefined)
        throw virtError("NO_DOMAIN_SNAPSHOT", "the domain does not have a current snapshot");
      return { moment: { name, dom } };
    },

    domainSnapshotGetParent: ({ moment: { dom, name } }) => ({
      moment: { name: snapshotsOf(bookOf(dom)).parentOf(name).name, dom },
    }),
    domainSnapshotIsCurrent: ({ moment: { dom, name } }) => ({
      value: lookUp(dom, name).name === bookOf(dom).current,
    }),
    domainSnapshotHasMetadata: ({ moment: { dom, name } }) => ({ value: lookUp(dom, name) !== undefined }),

    domainRevertToSnapshot: ({ moment: { dom, name }, flags }) =>
      history.change(dom, "revert", (scope) => {
        requireIdle(scope);
        return revertTo(scope, name, flags);
      }),

    domainSnapshotDelete: ({ moment: { dom, name }, flags }) =>
      history.change(dom, "delete snapshot", (scope) => {
        if (!hasFlag(flags, MomentDeleteFlag.METADATA_ONLY)) requireIdle(scope);
        return deleteSnapshots(scope, name, flags);
      }),
  };
}

import { checkpointXml, publicXml } from "@virtbus/conf";
import { Rollback } from "@virtbus/host";
import {
  BackupFlag,
  CheckpointCreateFlag,
  CheckpointListFlag,
  CheckpointXmlFlag,
  type DomainBackups,
  type DomainRef,
  either,
  type Handlers,
  hasFlag,
  MomentDeleteFlag,
  type MomentListReply,
  matchesGroups,
  virtError,
} from "@virtbus/protocol";
import { freeze, thaw } from "../agent/freezing.js";
import { transact } from "../block/bitmaps.js";
import type { QemuHistory } from "../history/history.js";
import { checkpointsOf, listReply } from "../history/moments.js";
import { liveOf, requireLive, type Scope } from "../history/scope.js";
import { beginBackup } from "./backup.js";
import {
  beginOutput,
  changedBytes,
  deleteCheckpoints,
  planCheckpoint,
  redefineCheckpoint,
} from "./checkpoints.js";
import { standingBook, withdrawAtEachEnd, withdrawCheckpoints } from "./withdrawal.js";

async function createCheckpoint(scope: Scope, xml: string, quiesce: boolean): Promise<string> {
  const live = liveOf(scope);
  if (!live) throw virtError("OPERATION_UNSUPPORTED", "cannot create checkpoint for inactive domain");
  const { name, actions, record } = await planCheckpoint(live, xml);
  await using undo = new Rollback(scope.domains.log);
  const output = beginOutput(live, undo);
  await record(output);
  try {
    if (quiesce) await freeze(live.run);
    await transact(live.run.guest, actions);
  } finally {
    if (quiesce) await thaw(live.run).catch(() => {});
  }
  await live.qemu.outputs.finish(output);
  undo.keep();
  return name;
}

export function backupHandlers(history: QemuHistory): Handlers<typeof DomainBackups, unknown> {
  const { domains } = history.site;
  withdrawAtEachEnd(history.site);
  const checkpoints = (dom: DomainRef): ReturnType<typeof checkpointsOf> =>
    checkpointsOf(standingBook(history.site, domains.registry.get(dom)));

  function list(
    dom: DomainRef,
    below: string | undefined,
    needResults: boolean,
    flags: number,
  ): MomentListReply {
    const tree = checkpoints(dom);
    const { LEAVES, NO_LEAVES } = CheckpointListFlag;
    const found = tree
      .listed(below, flags)
      .filter(({ name }) =>
        matchesGroups(flags, [either(tree.children(name).length === 0, LEAVES, NO_LEAVES)]),
      );
    return listReply(dom, found, needResults);
  }

  return {
    domainCheckpointCreateXML: ({ dom, xml, flags }) =>
      history.change(dom, "checkpoint", async (scope) => {
        await withdrawCheckpoints(scope, scope.domain);
        const name = hasFlag(flags, CheckpointCreateFlag.REDEFINE)
          ? await redefineCheckpoint(scope, xml, hasFlag(flags, CheckpointCreateFlag.REDEFINE_VALIDATE))
          : await createCheckpoint(scope, xml, hasFlag(flags, CheckpointCreateFlag.QUIESCE));
        return { moment: { name, dom } };
      }),

    async domainCheckpointGetXMLDesc({ moment: { dom, name }, flags }) {
      const tree = checkpoints(dom);
      const definition = tree.copy(tree.get(name));
      if (hasFlag(flags, CheckpointXmlFlag.NO_DOMAIN)) definition.domain = undefined;
      if (hasFlag(flags, CheckpointXmlFlag.SIZE)) {
        const sizes = await changedBytes(
          requireLive({ ...history.site, domain: domains.registry.get(dom) }),
          definition,
        );
        for (const disk of definition.disks.all) disk.size = sizes.get(disk.name);
      }
      const secure = hasFlag(flags, CheckpointXmlFlag.SECURE);
      return { xml: secure ? checkpointXml.format(definition) : publicXml(checkpointXml, definition) };
    },

    domainListAllCheckpoints: ({ dom, needResults, flags }) => list(dom, undefined, needResults, flags),
    domainCheckpointListAllChildren: ({ moment, needResults, flags }) =>
      list(moment.dom, moment.name, needResults, flags),
    domainCheckpointLookupByName: ({ dom, name }) => ({
      moment: { name: checkpoints(dom).get(name).name, dom },
    }),
    domainCheckpointGetParent: ({ moment: { dom, name } }) => ({
      moment: { name: checkpoints(dom).parentOf(name).name, dom },
    }),

    domainCheckpointDelete: ({ moment: { dom, name }, flags }) =>
      history.change(dom, "delete checkpoint", async (scope) => {
        if (scope.domain.run?.guest.notes.backup)
          throw virtError("OPERATION_INVALID", "cannot delete a checkpoint while a backup is running");
        const doomed = checkpoints(dom).doomed(name, flags);
        await deleteCheckpoints(scope, doomed, hasFlag(flags, MomentDeleteFlag.METADATA_ONLY));
      }),

    domainBackupBegin: ({ dom, xml, checkpointXml, flags }) =>
      history.changeLive(dom, "backup", (live) =>
        beginBackup(live, xml, checkpointXml, hasFlag(flags, BackupFlag.REUSE_EXTERNAL)),
      ),

    domainBackupGetXMLDesc({ dom }) {
      const xml = domains.registry.get(dom).run?.guest.notes.backup?.xml;
      if (xml === undefined) throw virtError("NO_DOMAIN_BACKUP", "no domain backup job present");
      return { xml };
    },
  };
}

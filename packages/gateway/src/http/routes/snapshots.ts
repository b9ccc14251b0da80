import { about, Domain, Snapshot } from "@virtbus/client/schemas";
import { snapshotXml } from "@virtbus/conf";
import {
  DomainSnapshots as Calls,
  DomainDirectory,
  DomainListFlag,
  MomentDeleteFlag,
  type MomentRef,
  RevertFlag,
  SnapshotCreateFlag,
  virtError,
} from "@virtbus/protocol";
import * as v from "valibot";
import { domains, type Located, listDomains } from "../domain-kind.js";
import { definitionBody } from "../inputs.js";
import { created, definition, json, jsonOrXml, nothing } from "../outputs.js";
import { page, pageOf, pagingByName, readEach } from "../paging.js";
import { flag, type Route, route } from "../route.js";
import type { Visit } from "../visit.js";

/** Only QEMU's guests have snapshots, so these calls name no hypervisor. */
async function listOf(visit: Visit, dom: Located): Promise<MomentRef[]> {
  if (dom.hypervisor !== "qemu") return [];
  return (await visit.call(Calls.domainListAllSnapshots, { dom, needResults: true, flags: 0 })).moments;
}

async function find(visit: Visit, { uuid, name }: { uuid: string; name: string }): Promise<MomentRef> {
  const dom = await domains.find(visit, uuid);
  if (dom.hypervisor !== "qemu")
    throw virtError("NO_DOMAIN_SNAPSHOT", `container '${dom.name}' has no snapshots`);
  return (await visit.call(Calls.domainSnapshotLookupByName, { dom, name, flags: 0 })).moment;
}

async function xmlOf(visit: Visit, moment: MomentRef): Promise<string> {
  return (await visit.call(Calls.domainSnapshotGetXMLDesc, { moment, flags: 0 })).xml;
}

async function describe(visit: Visit, moment: MomentRef): Promise<Snapshot> {
  const [xml, current] = await Promise.all([
    xmlOf(visit, moment),
    visit.call(Calls.domainSnapshotIsCurrent, { moment, flags: 0 }),
  ]);
  const {
    description,
    creationTime = 0,
    state = "nostate",
    parent,
    memory,
    disks,
  } = snapshotXml.parseStored(xml);
  return {
    name: moment.name,
    domain: { uuid: moment.dom.uuid, name: moment.dom.name },
    ...{ description, created: new Date(creationTime * 1000).toISOString(), state },
    ...{ parent: parent?.name, current: current.value },
    external: [memory, ...disks.all].some(({ snapshot }) => snapshot === "external"),
  };
}

const keyOf = ({ name, dom }: MomentRef): string[] => [name, dom.uuid];

const STATES = { running: RevertFlag.RUNNING, paused: RevertFlag.PAUSED };

const ONE = "/v1/domains/{uuid}/snapshots/{name}";

export const snapshotRoutes: Route[] = [
  route("GET", "/v1/snapshots", {
    ...{ operation: "listAllSnapshots", summary: "List the snapshots of every domain" },
    needs: DomainDirectory.connectListAllDomains,
    query: pagingByName,
    output: pageOf(Snapshot),
    async handle({ visit, query }) {
      const owners = await listDomains(visit, DomainListFlag.HAS_SNAPSHOT, "qemu");
      const all = await readEach(owners, (dom) => listOf(visit, dom));
      return page(query, all.flat(), keyOf, (moment) => describe(visit, moment));
    },
  }),
  route("GET", "/v1/domains/{uuid}/snapshots", {
    ...{
      operation: "listSnapshots",
      summary: "List a domain's snapshots",
      needs: Calls.domainListAllSnapshots,
    },
    query: pagingByName,
    output: pageOf(Snapshot),
    handle: async ({ visit, params, query }) =>
      page(query, await listOf(visit, await domains.find(visit, params.uuid)), keyOf, (moment) =>
        describe(visit, moment),
      ),
  }),
  route("POST", "/v1/domains/{uuid}/snapshots", {
    ...{ operation: "createSnapshot", summary: "Take a snapshot", needs: Calls.domainSnapshotCreateXML },
    query: {
      diskOnly: flag("Without its memory, and in files of its own."),
      quiesce: flag("Have the guest's agent freeze its filesystems meanwhile."),
    },
    input: definitionBody("<domainsnapshot/>"),
    output: created(Snapshot),
    async handle({ visit, params, query, body: xml }) {
      const dom = await domains.find(visit, params.uuid);
      const flags =
        (query.diskOnly ? SnapshotCreateFlag.DISK_ONLY : 0) |
        (query.quiesce ? SnapshotCreateFlag.QUIESCE : 0);
      const { moment } = await visit.call(Calls.domainSnapshotCreateXML, { dom, xml, flags }, dom.hypervisor);
      return { resource: await describe(visit, moment), id: moment.name };
    },
  }),
  route("GET", ONE, {
    ...{ operation: "getSnapshot", summary: "Show a snapshot", needs: Calls.domainSnapshotGetXMLDesc },
    output: jsonOrXml(Snapshot),
    async handle({ visit, params }) {
      const moment = await find(visit, params);
      return { json: () => describe(visit, moment), xml: () => xmlOf(visit, moment) };
    },
  }),
  route("DELETE", ONE, {
    ...{ operation: "deleteSnapshot", summary: "Delete a snapshot", needs: Calls.domainSnapshotDelete },
    query: {
      children: flag("Its descendants too."),
      keepData: flag("Forget it, and leave the disks as they are."),
    },
    output: nothing,
    async handle({ visit, params, query }) {
      const flags =
        (query.children ? MomentDeleteFlag.CHILDREN : 0) |
        (query.keepData ? MomentDeleteFlag.METADATA_ONLY : 0);
      await visit.call(Calls.domainSnapshotDelete, { moment: await find(visit, params), flags });
    },
  }),
  route("GET", `${ONE}/definition`, {
    ...{ operation: "getSnapshotDefinition", summary: "Read a snapshot's definition" },
    needs: Calls.domainSnapshotGetXMLDesc,
    output: definition,
    handle: async ({ visit, params }) => xmlOf(visit, await find(visit, params)),
  }),
  route("POST", `${ONE}/revert`, {
    ...{ operation: "revertToSnapshot", summary: "Take a domain back to a snapshot" },
    needs: Calls.domainRevertToSnapshot,
    query: {
      state: v.optional(about(v.picklist(["running", "paused"]), "By default, the snapshot's.")),
      force: flag("Even if that is risky, as it is when the domain's hardware has changed."),
    },
    output: json(Domain),
    async handle({ visit, params, query }) {
      const moment = await find(visit, params);
      const flags = (query.state ? STATES[query.state] : 0) | (query.force ? RevertFlag.FORCE : 0);
      await visit.call(Calls.domainRevertToSnapshot, { moment, flags });
      return domains.describe(visit, { ...moment.dom, hypervisor: "qemu" });
    },
  }),
];

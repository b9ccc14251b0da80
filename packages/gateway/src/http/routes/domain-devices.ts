import { DomainDevice } from "@virtbus/client/schemas";
import { formatXml, parseXml, type XmlElement, xmlToJson } from "@virtbus/conf";
import {
  AffectFlag,
  DeviceUpdateFlag,
  DomainDevices,
  DomainNetworking,
  hasFlag,
  virtError,
} from "@virtbus/protocol";
import { deviceId, devicesById, valueAt } from "../device-ids.js";
import { affectFlags, domains, type Located, type Scope, scope, treeOf } from "../domain-kind.js";
import { definitionBody } from "../inputs.js";
import { stored } from "../kinds.js";
import { created, doneOrBegun, json, jsonOrXml } from "../outputs.js";
import { page, pageOf, paging } from "../paging.js";
import { flag, type Route, route } from "../route.js";
import type { Visit } from "../visit.js";

type Entry = [id: string, device: XmlElement];

const SOURCES = ["file", "dev", "dir", "volume", "network", "bridge", "name", "path"];

function describe([id, device]: Entry): DomainDevice {
  const source = SOURCES.map((attribute) => valueAt(device, `source@${attribute}`)).find(Boolean);
  return { id, kind: device.name, source, definition: xmlToJson(device) };
}

/** With LIVE among the flags, those of the running domain. */
async function devicesOf(visit: Visit, dom: Located, flags: number): Promise<Map<string, XmlElement>> {
  return devicesById(await treeOf(visit, dom, { stored: !hasFlag(flags, AffectFlag.LIVE) }));
}

const viewFlags = (query: { stored: boolean }): number =>
  query.stored ? AffectFlag.CONFIG : AffectFlag.LIVE;

function missing({ name }: Located, id: string): Error {
  return virtError("DEVICE_MISSING", `domain '${name}' has no device '${id}'`);
}

async function find(visit: Visit, dom: Located, id: string, flags: number): Promise<Entry> {
  const device = (await devicesOf(visit, dom, flags)).get(id);
  if (!device) throw missing(dom, id);
  return [id, device];
}

/** The device as each definition in the scope has it, the running one first. One may lack it. */
async function occurrences(
  visit: Visit,
  dom: Located,
  id: string,
  wanted: Scope,
): Promise<{ flags: number; device: XmlElement }[]> {
  const affected = await affectFlags(visit, dom, wanted);
  const found = [];
  for (const flags of [AffectFlag.LIVE, AffectFlag.CONFIG].filter((one) => hasFlag(affected, one))) {
    const device = (await devicesOf(visit, dom, flags)).get(id);
    if (device) found.push({ flags, device });
  }
  if (found.length === 0) throw missing(dom, id);
  return found;
}

const ALL = "/v1/domains/{uuid}/devices";
const ONE = `${ALL}/{id}`;

export const domainDeviceRoutes: Route[] = [
  route("GET", ALL, {
    ...{ operation: "listDomainDevices", summary: "List a domain's devices", needs: domains.calls.xml },
    query: { stored, ...paging },
    output: pageOf(DomainDevice),
    async handle({ visit, params, query }) {
      const devices = await devicesOf(visit, await domains.find(visit, params.uuid), viewFlags(query));
      return page(query, [...devices], ([id, { name }]) => [name, id], describe);
    },
  }),
  route("POST", ALL, {
    ...{
      operation: "attachDevice",
      summary: "Attach a device",
      needs: DomainDevices.domainAttachDeviceFlags,
    },
    query: { scope },
    input: definitionBody(),
    output: created(DomainDevice, [201, 200]),
    async handle({ visit, params, query, body: xml }) {
      const dom = await domains.find(visit, params.uuid);
      const given = parseXml(xml, "device_definition");
      const flags = await affectFlags(visit, dom, query.scope);
      const before = await devicesOf(visit, dom, flags);
      await visit.call(DomainDevices.domainAttachDeviceFlags, { dom, xml, flags }, dom.hypervisor);
      const after = [...(await devicesOf(visit, dom, flags))].filter(([, { name }]) => name === given.name);
      // The defaults that it was given may be part of its id. A medium goes into a drive that was there.
      const added = after.filter(([id]) => !before.has(id));
      const candidates = added.length > 0 ? added : after;
      const entry = candidates.find(([id]) => id === deviceId(given)) ?? added.at(-1);
      if (!entry) throw missing(dom, deviceId(given));
      return { resource: describe(entry), id: entry[0], existed: added.length === 0 };
    },
  }),
  route("GET", ONE, {
    ...{ operation: "getDomainDevice", summary: "Show a domain's device", needs: domains.calls.xml },
    query: { stored },
    output: jsonOrXml(DomainDevice),
    async handle({ visit, params, query }) {
      const entry = await find(visit, await domains.find(visit, params.uuid), params.id, viewFlags(query));
      return { json: async () => describe(entry), xml: async () => formatXml(entry[1]) };
    },
  }),
  route("PUT", ONE, {
    ...{ operation: "updateDevice", summary: "Change a drive's medium, an interface or a screen" },
    needs: DomainNetworking.domainUpdateDeviceFlags,
    query: { scope, force: flag("Eject a medium that the guest has locked.") },
    input: definitionBody(),
    output: json(DomainDevice),
    async handle({ visit, params: { uuid, id }, query, body: xml }) {
      const dom = await domains.find(visit, uuid);
      const affected = (await occurrences(visit, dom, id, query.scope)).reduce(
        (all, one) => all | one.flags,
        0,
      );
      if (deviceId(parseXml(xml, "device_definition")) !== id)
        throw virtError("INVALID_ARG", `the definition lacks the target, MAC address or type of '${id}'`);
      const flags = affected | (query.force ? DeviceUpdateFlag.FORCE : 0);
      await visit.call(DomainNetworking.domainUpdateDeviceFlags, { dom, xml, flags }, dom.hypervisor);
      return describe(await find(visit, dom, id, affected));
    },
  }),
  route("DELETE", ONE, {
    ...{
      operation: "detachDevice",
      summary: "Detach a device",
      needs: DomainDevices.domainDetachDeviceFlags,
    },
    query: { scope },
    output: doneOrBegun,
    async handle({ visit, params: { uuid, id }, query }) {
      const dom = await domains.find(visit, uuid);
      let done = true;
      for (const { flags, device } of await occurrences(visit, dom, id, query.scope)) {
        const xml = formatXml(device);
        await visit.call(DomainDevices.domainDetachDeviceFlags, { dom, xml, flags }, dom.hypervisor);
        // By its whole text, since one that is alike may have its id by now.
        if (flags === AffectFlag.LIVE)
          done = ![...(await devicesOf(visit, dom, flags)).values()].some((one) => formatXml(one) === xml);
      }
      return done;
    },
  }),
];

import type { Page } from "@virtbus/client";
import { about, count, Volume, VolumeChanges } from "@virtbus/client/schemas";
import { volumeXml } from "@virtbus/conf";
import {
  StorageVolumes as Calls,
  isVirtError,
  type ObjectRef,
  PoolListFlag,
  StoragePools,
  type VolumeRef,
  VolumeResizeFlag,
} from "@virtbus/protocol";
import * as v from "valibot";
import { bytesBody, definitionBody, jsonBody } from "../inputs.js";
import { created, definition, json, jsonOrXml, nothing, streamed } from "../outputs.js";
import { type PageQuery, page, pageOf, pagingByName, readEach } from "../paging.js";
import { flag, type Route, route } from "../route.js";
import { upload } from "../upload.js";
import type { Visit } from "../visit.js";
import { listPools, pools } from "./pools.js";
import { usersOf } from "./volume-users.js";

interface Found {
  pool: ObjectRef;
  vol: VolumeRef;
}

async function find(visit: Visit, { uuid, name }: { uuid: string; name: string }): Promise<Found> {
  const pool = await pools.find(visit, uuid);
  return { pool, vol: (await visit.call(Calls.storageVolLookupByName, { pool, name })).vol };
}

async function listIn(visit: Visit, pool: ObjectRef): Promise<Found[]> {
  const { volumes } = await visit.call(Calls.storagePoolListAllVolumes, {
    pool,
    needResults: true,
    flags: 0,
  });
  return volumes.map((vol) => ({ pool, vol }));
}

async function xmlOf(visit: Visit, { vol }: Found): Promise<string> {
  return (await visit.call(Calls.storageVolGetXMLDesc, { vol, flags: 0 })).xml;
}

async function describeAlone(visit: Visit, found: Found): Promise<Volume> {
  const { name, type, target, backingStore, capacity, allocation } = volumeXml.parseStored(
    await xmlOf(visit, found),
  );
  return {
    ...{ name, pool: found.pool, type, format: target.format },
    path: target.path ?? found.vol.key,
    backingPath: backingStore?.path,
    capacityBytes: capacity?.bytes ?? 0,
    allocationBytes: allocation?.bytes ?? 0,
  };
}

const keyOf = ({ pool, vol }: Found): string[] => [vol.name, pool.uuid];

async function describe(visit: Visit, found: Found): Promise<Volume> {
  const volume = await describeAlone(visit, found);
  const [usedBy] = await usersOf(visit, [found.vol]);
  return { ...volume, usedBy };
}

/** The hypervisors are asked once for a whole page. */
async function pageOfVolumes(visit: Visit, query: PageQuery, all: Found[]): Promise<Page<Volume>> {
  const read = async (found: Found) => ({ vol: found.vol, volume: await describeAlone(visit, found) });
  const { items, ...rest } = await page(query, all, keyOf, read);
  const users = await usersOf(
    visit,
    items.map(({ vol }) => vol),
  );
  return { items: items.map(({ volume }, at) => ({ ...volume, usedBy: users[at] })), ...rest };
}

/** For `.catch`: a pool whose storage does not answer must not hide the volumes of the others. */
function noneIfTimedOut(error: unknown): Found[] {
  if (isVirtError(error, "OPERATION_TIMEOUT")) return [];
  throw error;
}

const offset = v.optional(about(count, "The byte of the volume to begin at."), 0);

const ONE = "/v1/pools/{uuid}/volumes/{name}";

export const volumeRoutes: Route[] = [
  route("GET", "/v1/volumes", {
    ...{ operation: "listAllVolumes", summary: "List the volumes of every active pool" },
    needs: StoragePools.connectListAllStoragePools,
    query: pagingByName,
    output: pageOf(Volume),
    async handle({ visit, query }) {
      const all = await readEach(await listPools(visit, PoolListFlag.ACTIVE), (pool) =>
        listIn(visit, pool).catch(noneIfTimedOut),
      );
      return pageOfVolumes(visit, query, all.flat());
    },
  }),
  route("GET", "/v1/pools/{uuid}/volumes", {
    ...{ operation: "listVolumes", summary: "List a pool's volumes", needs: Calls.storagePoolListAllVolumes },
    query: pagingByName,
    output: pageOf(Volume),
    handle: async ({ visit, params, query }) =>
      pageOfVolumes(visit, query, await listIn(visit, await pools.find(visit, params.uuid))),
  }),
  route("POST", "/v1/pools/{uuid}/volumes", {
    ...{ operation: "createVolume", summary: "Make a volume", needs: Calls.storageVolCreateXML },
    query: { from: v.optional(about(v.string(), "The path of a volume to copy.")) },
    input: definitionBody(),
    output: created(Volume),
    async handle({ visit, params, query: { from }, body: xml }) {
      const pool = await pools.find(visit, params.uuid);
      const source =
        from === undefined ? undefined : await visit.call(Calls.storageVolLookupByPath, { path: from });
      const { vol } = await (source
        ? visit.call(Calls.storageVolCreateXMLFrom, { pool, xml, source: source.vol, flags: 0 })
        : visit.call(Calls.storageVolCreateXML, { pool, xml, flags: 0 }));
      return { resource: await describe(visit, { pool, vol }), id: vol.name };
    },
  }),
  route("GET", ONE, {
    ...{ operation: "getVolume", summary: "Show a volume", needs: Calls.storageVolGetXMLDesc },
    output: jsonOrXml(Volume),
    async handle({ visit, params }) {
      const found = await find(visit, params);
      return { json: () => describe(visit, found), xml: () => xmlOf(visit, found) };
    },
  }),
  route("PATCH", ONE, {
    ...{ operation: "updateVolume", summary: "Resize a volume", needs: Calls.storageVolResize },
    input: jsonBody(VolumeChanges),
    output: json(Volume),
    async handle({ visit, params, body: { capacityBytes, shrink } }) {
      const found = await find(visit, params);
      const flags = shrink ? VolumeResizeFlag.SHRINK : 0;
      await visit.call(Calls.storageVolResize, { vol: found.vol, capacity: BigInt(capacityBytes), flags });
      return describe(visit, found);
    },
  }),
  route("DELETE", ONE, {
    ...{ operation: "deleteVolume", summary: "Delete a volume and its data", needs: Calls.storageVolDelete },
    output: nothing,
    handle: async ({ visit, params }) =>
      visit.call(Calls.storageVolDelete, { vol: (await find(visit, params)).vol, flags: 0 }),
  }),
  route("GET", `${ONE}/definition`, {
    ...{
      operation: "getVolumeDefinition",
      summary: "Read a volume's definition",
      needs: Calls.storageVolGetXMLDesc,
    },
    output: definition,
    handle: async ({ visit, params }) => xmlOf(visit, await find(visit, params)),
  }),
  route("GET", `${ONE}/content`, {
    ...{ operation: "downloadVolume", summary: "Download a volume's bytes", needs: Calls.storageVolDownload },
    query: { offset, length: v.optional(about(v.pipe(count, v.minValue(1)), "By default, to the end.")) },
    output: streamed("application/octet-stream"),
    async handle({ visit, params, query }) {
      const span = { offset: BigInt(query.offset), length: BigInt(query.length ?? 0) };
      const { vol } = await find(visit, params);
      return visit.read(Calls.storageVolDownload, { vol, ...span, flags: 0 });
    },
  }),
  route("PUT", `${ONE}/content`, {
    ...{ operation: "uploadVolume", summary: "Write bytes into a volume", needs: Calls.storageVolUpload },
    query: {
      offset,
      inPlace: flag("Writes bytes as they arrive, so an upload that breaks off leaves a part."),
    },
    input: bytesBody,
    output: json(Volume),
    async handle({ visit, params, query, body }) {
      const found = await find(visit, params);
      const request = { vol: found.vol, offset: BigInt(query.offset), length: 0n, flags: 0 };
      const call = query.inPlace ? Calls.storageVolUpload : Calls.storageVolUploadWhole;
      await upload(body, (await visit.open(call, request)).stream);
      return describe(visit, found);
    },
  }),
  route("POST", `${ONE}/content`, {
    operation: "importVolume",
    summary: "Make a volume of the bytes that are sent",
    needs: Calls.storageVolImport,
    input: bytesBody,
    output: {
      ...json(Volume),
      statuses: [201],
      send: (volume: Volume, reply) => void reply.code(201).send(volume),
    },
    async handle({ visit, params, headers, body }) {
      const pool = await pools.find(visit, params.uuid);
      visit.require(Calls.storageVolUpload, pool);
      const stated = headers["content-length"];
      const request = { pool, name: params.name, length: stated === undefined ? undefined : BigInt(stated) };
      await upload(body, (await visit.open(Calls.storageVolImport, request)).stream);
      return describe(visit, await find(visit, params));
    },
  }),
];

import {
  FilesystemItem,
  FilesystemPool,
  NewFilesystemItem,
  NewFilesystemPool,
} from "@virtbus/client/schemas";
import { FilesystemPools as Calls, type FsItem, type FsItemRequest, virtError } from "@virtbus/protocol";
import { bytesBody, jsonBody } from "../inputs.js";
import { created, json, nothing } from "../outputs.js";
import { page, pageOf, pageOfItems, pagingByName } from "../paging.js";
import { type Route, route } from "../route.js";
import { upload } from "../upload.js";
import type { Visit } from "../visit.js";

async function list(visit: Visit): Promise<FilesystemPool[]> {
  return (await visit.call(Calls.fsPoolList, {})).pools.map((pool) => ({ ...pool, host: visit.host }));
}

async function find(visit: Visit, id: string): Promise<FilesystemPool> {
  const all = await list(visit);
  const pool = all.find(({ uuid }) => uuid === id.toLowerCase()) ?? all.find(({ name }) => name === id);
  if (!pool) throw virtError("NO_STORAGE_POOL", `no filesystem pool with matching name or uuid '${id}'`);
  return pool;
}

async function itemAt(visit: Visit, { uuid, name }: { uuid: string; name: string }): Promise<FsItemRequest> {
  return { pool: (await find(visit, uuid)).name, name };
}

function describe({ name, pool, path, allocation }: FsItem): FilesystemItem {
  return { name, pool, path, allocationBytes: allocation === undefined ? undefined : Number(allocation) };
}

const POOL = "/v1/filesystem-pools/{uuid}";
const ITEM = `${POOL}/items/{name}` as const;

export const filesystemPoolRoutes: Route[] = [
  route("GET", "/v1/filesystem-pools", {
    ...{ operation: "listFilesystemPools", summary: "List filesystem pools", needs: Calls.fsPoolList },
    query: pagingByName,
    output: pageOf(FilesystemPool),
    handle: async ({ visit, query }) => pageOfItems(query, await list(visit), ({ name }) => [name]),
  }),
  route("POST", "/v1/filesystem-pools", {
    ...{ operation: "createFilesystemPool", summary: "Make a filesystem pool", needs: Calls.fsPoolCreate },
    input: jsonBody(NewFilesystemPool),
    output: created(FilesystemPool),
    async handle({ visit, body }) {
      visit.require(Calls.fsPoolCreate, body);
      const pool = await visit.call(Calls.fsPoolCreate, body);
      return { resource: { ...pool, host: visit.host }, id: pool.uuid };
    },
  }),
  route("GET", POOL, {
    ...{ operation: "getFilesystemPool", summary: "Show a filesystem pool", needs: Calls.fsPoolList },
    output: json(FilesystemPool),
    handle: ({ visit, params }) => find(visit, params.uuid),
  }),
  route("DELETE", POOL, {
    operation: "deleteFilesystemPool",
    summary: "Forget a filesystem pool. Its folder and items stay",
    needs: Calls.fsPoolForget,
    output: nothing,
    handle: async ({ visit, params }) =>
      visit.call(Calls.fsPoolForget, { name: (await find(visit, params.uuid)).name }),
  }),
  route("GET", `${POOL}/items`, {
    ...{
      operation: "listFilesystemItems",
      summary: "List a filesystem pool's items",
      needs: Calls.fsItemList,
    },
    query: pagingByName,
    output: pageOf(FilesystemItem),
    async handle({ visit, params, query }) {
      const { items } = await visit.call(Calls.fsItemList, { name: (await find(visit, params.uuid)).name });
      return page(query, items, ({ name }) => [name], describe);
    },
  }),
  route("POST", `${POOL}/items`, {
    ...{
      operation: "createFilesystemItem",
      summary: "Make an empty item, or a clone",
      needs: Calls.fsItemCreate,
    },
    input: jsonBody(NewFilesystemItem),
    output: created(FilesystemItem),
    async handle({ visit, params, body: { name, from } }) {
      const target = await itemAt(visit, { ...params, name });
      const source = from && (await itemAt(visit, { uuid: from.pool, name: from.name }));
      const item = await (source
        ? visit.call(Calls.fsItemClone, { source, target })
        : visit.call(Calls.fsItemCreate, target));
      return { resource: describe(item), id: item.name };
    },
  }),
  route("GET", ITEM, {
    ...{ operation: "getFilesystemItem", summary: "Show an item", needs: Calls.fsItemLookup },
    output: json(FilesystemItem),
    handle: async ({ visit, params }) =>
      describe(await visit.call(Calls.fsItemLookup, await itemAt(visit, params))),
  }),
  route("DELETE", ITEM, {
    ...{
      operation: "deleteFilesystemItem",
      summary: "Delete an item and its files",
      needs: Calls.fsItemDelete,
    },
    output: nothing,
    handle: async ({ visit, params }) => visit.call(Calls.fsItemDelete, await itemAt(visit, params)),
  }),
  route("PUT", `${ITEM}/content`, {
    operation: "fillFilesystemItem",
    summary: "Unpack a tar archive, which may be compressed, into a new or empty item",
    needs: Calls.fsItemFill,
    input: bytesBody,
    output: json(FilesystemItem),
    async handle({ visit, params, body }) {
      const item = await itemAt(visit, params);
      await upload(body, (await visit.open(Calls.fsItemFill, item)).stream);
      return describe(await visit.call(Calls.fsItemLookup, item));
    },
  }),
];

import { about, HostDevice } from "@virtbus/client/schemas";
import { childAt, childrenOf, parseXml } from "@virtbus/conf";
import { NodeDevices } from "@virtbus/protocol";
import * as v from "valibot";
import { ALL_NAMES } from "../../access/lists.js";
import { valueAt } from "../device-ids.js";
import { definition, jsonOrXml } from "../outputs.js";
import { page, pageOf, pagingByName } from "../paging.js";
import { type Route, route } from "../route.js";
import type { Visit } from "../visit.js";

const needs = NodeDevices.nodeDeviceGetXMLDesc;

async function xmlOf(visit: Visit, name: string): Promise<string> {
  return (await visit.call(needs, { name, flags: 0 })).xml;
}

async function describe(visit: Visit, name: string): Promise<HostDevice> {
  const device = parseXml(await xmlOf(visit, name), "node_device_definition");
  const first = (...paths: string[]): string | undefined =>
    paths.map((path) => valueAt(device, path)).find(Boolean);
  const main = childAt(device, "capability");
  return {
    ...{ name, host: visit.host, parent: first("parent"), driver: first("driver/name") },
    capabilities: [main, ...childrenOf(main, "capability")].flatMap(
      (one) => one?.attributes.get("type") ?? [],
    ),
    vendor: first("capability/vendor", "capability/hardware/vendor", "capability/vendor@id"),
    product: first("capability/product", "capability/model", "capability/product@id"),
  };
}

export const hostDeviceRoutes: Route[] = [
  route("GET", "/v1/devices", {
    ...{
      operation: "listHostDevices",
      summary: "List the host's devices",
      needs: NodeDevices.nodeListDevices,
    },
    query: { capability: v.optional(about(v.string(), "Such as pci, usb_device or net.")), ...pagingByName },
    output: pageOf(HostDevice),
    async handle({ visit, query }) {
      const request = { capability: query.capability, limit: ALL_NAMES, flags: 0 };
      const { names } = await visit.call(NodeDevices.nodeListDevices, request);
      return page(
        query,
        names,
        (name) => [name],
        (name) => describe(visit, name),
      );
    },
  }),
  route("GET", "/v1/devices/{name}", {
    ...{ operation: "getHostDevice", summary: "Show a device of the host", needs },
    output: jsonOrXml(HostDevice),
    handle: ({ visit, params: { name } }) => ({
      json: () => describe(visit, name),
      xml: () => xmlOf(visit, name),
    }),
  }),
  route("GET", "/v1/devices/{name}/definition", {
    ...{
      operation: "getHostDeviceDefinition",
      summary: "Read all that is known of a device of the host",
      needs,
    },
    output: definition,
    handle: ({ visit, params }) => xmlOf(visit, params.name),
  }),
];

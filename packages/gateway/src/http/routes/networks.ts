import { Filter, Lease, Network } from "@virtbus/client/schemas";
import { networkXml, subnetOf } from "@virtbus/conf";
import { Filters, Networks, NetworkXmlFlag, type ObjectRef, ValidateFlag } from "@virtbus/protocol";
import {
  autostartRoute,
  byUuidOrName,
  type Defined,
  definedRoutes,
  listRoute,
  type Runnable,
  runnableRoutes,
  stored,
} from "../kinds.js";
import { pageOf, pageOfItems, paging } from "../paging.js";
import { type Route, route } from "../route.js";

const ALL = { needResults: true, flags: 0 };

const validating = (xml: string, validate: boolean): { xml: string; flags: number } => ({
  xml,
  flags: validate ? ValidateFlag.VALIDATE : 0,
});

export const networks: Runnable<ObjectRef, Network> = {
  noun: "Network",
  schema: Network,
  calls: {
    xml: Networks.networkGetXMLDesc,
    define: Networks.networkDefineXMLFlags,
    undefine: Networks.networkUndefine,
    start: Networks.networkCreate,
    destroy: Networks.networkDestroy,
    setAutostart: Networks.networkSetAutostart,
  },
  views: { stored },
  find: async (visit, id) =>
    (await byUuidOrName(visit, id, [Networks.networkLookupByUUID, Networks.networkLookupByName])).net,
  async describe(visit, net) {
    const [xml, active, persistent, autostart] = await Promise.all([
      networks.xml(visit, net, {}),
      visit.call(Networks.networkIsActive, { net }),
      visit.call(Networks.networkIsPersistent, { net }),
      visit.call(Networks.networkGetAutostart, { net }),
    ]);
    const { forward, bridge, ips } = networkXml.parseStored(xml);
    return {
      ...{ uuid: net.uuid, name: net.name, host: visit.host },
      ...{ active: active.value, persistent: persistent.value, autostart: autostart.value },
      mode: !forward || forward.mode === "none" ? "isolated" : forward.mode,
      bridge: bridge?.name,
      addresses: ips.map((ip) => `${ip.address}/${subnetOf(ip).prefix}`),
    };
  },
  xml: async (visit, net, view) =>
    (await visit.call(Networks.networkGetXMLDesc, { net, flags: view.stored ? NetworkXmlFlag.INACTIVE : 0 }))
      .xml,
  status: (network) => network,
  stopped: (network) => ({ ...network, active: false }),
  define: async (visit, xml, validate) =>
    (await visit.call(Networks.networkDefineXMLFlags, validating(xml, validate))).net,
  createTransient: async (visit, xml, validate) =>
    (await visit.call(Networks.networkCreateXMLFlags, validating(xml, validate))).net,
  undefine: (visit, net) => visit.call(Networks.networkUndefine, { net }),
  start: (visit, net) => visit.call(Networks.networkCreate, { net }),
  destroy: (visit, net) => visit.call(Networks.networkDestroy, { net }),
  setAutostart: (visit, net, autostart) => visit.call(Networks.networkSetAutostart, { net, autostart }),
};

export const filters: Defined<ObjectRef, Filter> = {
  noun: "Filter",
  schema: Filter,
  calls: {
    xml: Filters.nwFilterGetXMLDesc,
    define: Filters.nwFilterDefineXMLFlags,
    undefine: Filters.nwFilterUndefine,
  },
  views: {},
  find: async (visit, id) =>
    (await byUuidOrName(visit, id, [Filters.nwFilterLookupByUUID, Filters.nwFilterLookupByName])).filter,
  describe: async ({ host }, { uuid, name }) => ({ uuid, name, host }),
  xml: async (visit, filter) => (await visit.call(Filters.nwFilterGetXMLDesc, { filter, flags: 0 })).xml,
  define: async (visit, xml, validate) =>
    (await visit.call(Filters.nwFilterDefineXMLFlags, validating(xml, validate))).filter,
  undefine: (visit, filter) => visit.call(Filters.nwFilterUndefine, { filter }),
};

export const networkRoutes: Route[] = [
  listRoute(
    networks,
    Networks.connectListAllNetworks,
    async (visit) => (await visit.call(Networks.connectListAllNetworks, ALL)).networks,
  ),
  ...runnableRoutes(networks),
  autostartRoute(networks),
  route("GET", "/v1/networks/{uuid}/leases", {
    ...{
      operation: "listLeases",
      summary: "List a network's DHCP leases",
      needs: Networks.networkGetDHCPLeases,
    },
    query: paging,
    output: pageOf(Lease),
    async handle({ visit, params, query }) {
      const net = await networks.find(visit, params.uuid);
      const { leases } = await visit.call(Networks.networkGetDHCPLeases, { net, ...ALL });
      const items = leases.map(({ address, prefix, mac, hostname, expires }) => ({
        ...{ address, prefix, mac, hostname },
        expires: expires === 0n ? undefined : new Date(Number(expires) * 1000).toISOString(),
      }));
      return pageOfItems(query, items, ({ address }) => [address]);
    },
  }),
  listRoute(
    filters,
    Filters.connectListAllNWFilters,
    async (visit) => (await visit.call(Filters.connectListAllNWFilters, ALL)).filters,
  ),
  ...definedRoutes(filters),
];

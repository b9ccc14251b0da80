import type { Bus } from "@virtbus/bus";
import {
  type DocumentFormat,
  domainXml,
  filterXml,
  networkXml,
  type PoolDefinition,
  poolXml,
} from "@virtbus/conf";
import { isStockFilter, isStockNetwork } from "@virtbus/network-driver";
import {
  DomainDefinitions,
  DomainReplication,
  DomainState,
  Filters,
  Networks,
  NetworkXmlFlag,
  type ObjectRef,
  StoragePools,
  XmlFlag,
} from "@virtbus/protocol";

/** An object that virtbus has. */
export interface Present {
  xml: string;
  autostart: boolean;
  active: boolean;
}

/** The calls for one kind of named object. */
export interface Kind {
  /** Its name and UUID, and its text in the one form that all ways of writing it have. */
  parse(xml: string): ObjectRef & { xml: string };
  /** Refuses what its definition alone keeps from starting. */
  check(xml: string): unknown;
  list(): Promise<ObjectRef[]>;
  read(ref: ObjectRef): Promise<Present>;
  define(xml: string): Promise<ObjectRef>;
  /** Missing where more than a definition would be lost. */
  undefine?(ref: ObjectRef): Promise<unknown>;
  setAutostart?(ref: ObjectRef, autostart: boolean): Promise<unknown>;
  /** Whether virtbus made it by itself, and nobody has changed it. */
  isStock?(xml: string): boolean;
}

const ALL = { needResults: true, flags: 0 };
const POOL_INACTIVE_XML = 1;

function documents<T extends ObjectRef>(format: DocumentFormat<T>): Pick<Kind, "parse" | "check"> {
  return {
    parse(xml) {
      const definition = format.parse(xml);
      return { name: definition.name, uuid: definition.uuid, xml: format.format(definition) };
    },
    check: (xml) => format.requireModelled(format.parseStored(xml)),
  };
}

export function filters(bus: Bus): Kind {
  const peer = bus.peer("network-driver");
  return {
    ...documents(filterXml),
    list: async () => (await peer.call(Filters.connectListAllNWFilters, ALL)).filters,
    read: async (filter) => ({
      ...(await peer.call(Filters.nwFilterGetXMLDesc, { filter, flags: 0 })),
      ...{ autostart: false, active: false },
    }),
    define: async (xml) => (await peer.call(Filters.nwFilterDefineXMLFlags, { xml, flags: 0 })).filter,
    undefine: (filter) => peer.call(Filters.nwFilterUndefine, { filter }),
    isStock: (xml) => isStockFilter(filterXml.parseStored(xml)),
  };
}

export function networks(bus: Bus): Kind {
  const peer = bus.peer("network-driver");
  return {
    ...documents(networkXml),
    list: async () => (await peer.call(Networks.connectListAllNetworks, ALL)).networks,
    read: async (net) => ({
      ...(await peer.call(Networks.networkGetXMLDesc, { net, flags: NetworkXmlFlag.INACTIVE })),
      autostart: (await peer.call(Networks.networkGetAutostart, { net })).value,
      active: (await peer.call(Networks.networkIsActive, { net })).value,
    }),
    define: async (xml) => (await peer.call(Networks.networkDefineXMLFlags, { xml, flags: 0 })).net,
    undefine: (net) => peer.call(Networks.networkUndefine, { net }),
    setAutostart: (net, autostart) => peer.call(Networks.networkSetAutostart, { net, autostart }),
    isStock: (xml) => isStockNetwork(networkXml.parseStored(xml)),
  };
}

export function pools(bus: Bus): Kind {
  const peer = bus.peer("storage-driver");
  /** Its figures change with every write to it. */
  const withoutSizes = (pool: PoolDefinition): string =>
    poolXml.format({ ...pool, capacity: undefined, allocation: undefined, available: undefined });
  return {
    ...documents(poolXml),
    parse: (xml) => documents(poolXml).parse(withoutSizes(poolXml.parse(xml))),
    list: async () => (await peer.call(StoragePools.connectListAllStoragePools, ALL)).pools,
    read: async (pool) => ({
      xml: withoutSizes(
        poolXml.parseStored(
          (await peer.call(StoragePools.storagePoolGetXMLDesc, { pool, flags: POOL_INACTIVE_XML })).xml,
        ),
      ),
      autostart: (await peer.call(StoragePools.storagePoolGetAutostart, { pool })).value,
      active: (await peer.call(StoragePools.storagePoolIsActive, { pool })).value,
    }),
    define: async (xml) => (await peer.call(StoragePools.storagePoolDefineXML, { xml, flags: 0 })).pool,
    undefine: (pool) => peer.call(StoragePools.storagePoolUndefine, { pool }),
    setAutostart: (pool, autostart) => peer.call(StoragePools.storagePoolSetAutostart, { pool, autostart }),
  };
}

/** It asks for the records once, since each holds a whole definition. */
export async function domains(bus: Bus, driver: string): Promise<Kind> {
  const peer = bus.peer(`${driver}-driver`);
  const { records } = await peer.call(DomainReplication.listDomainRecords, {});
  const known = new Map(
    records.map(({ dom, autostart, state }) => [
      dom.uuid,
      { dom, autostart, active: state !== DomainState.SHUTOFF },
    ]),
  );
  return {
    ...documents(domainXml),
    check: (xml) => peer.call(DomainDefinitions.domainCheckXML, { xml, flags: 0 }),
    list: async () => [...known.values()].map(({ dom }) => dom),
    async read(ref) {
      const { autostart = false, active = false } = known.get(ref.uuid) ?? {};
      const request = { dom: { ...ref, id: -1 }, flags: XmlFlag.INACTIVE | XmlFlag.SECURE };
      return { ...(await peer.call(DomainDefinitions.domainGetXMLDesc, request)), autostart, active };
    },
    async define(xml) {
      const { dom } = await peer.call(DomainDefinitions.domainDefineXMLFlags, { xml, flags: 0 });
      known.set(dom.uuid, { autostart: false, active: false, ...known.get(dom.uuid), dom });
      return dom;
    },
    async setAutostart(ref, autostart) {
      await peer.call(DomainDefinitions.domainSetAutostart, { dom: { ...ref, id: -1 }, autostart });
      Object.assign(known.get(ref.uuid) ?? {}, { autostart });
    },
  };
}

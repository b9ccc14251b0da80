import { hostInterfaceXml, macAddress } from "@virtbus/conf";
import { isPrivileged } from "@virtbus/host";
import type { JobQueue } from "@virtbus/lifecycle";
import {
  either,
  type Handlers,
  type HostInterfaces,
  hasFlag,
  InterfaceDefineFlag,
  InterfaceListFlag,
  type InterfaceRef,
  InterfaceXmlFlag,
  matchesGroups,
  type NamesReply,
  virtError,
} from "@virtbus/protocol";
import type { Interfaces } from "./interfaces.js";
import type { Journal } from "./journal.js";
import { requireSupported } from "./wanted.js";

const { ACTIVE, INACTIVE } = InterfaceListFlag;

/** Interfaces share links, so all changes go through the one queue. */
export function interfaceHandlers(
  interfaces: Interfaces,
  journal: Journal,
  jobs: JobQueue,
): Handlers<typeof HostInterfaces, unknown> {
  const change = <T>(name: string, job: () => Promise<T>): Promise<T> => {
    if (!isPrivileged())
      throw virtError("OPERATION_DENIED", "host interfaces are read-only, because virtbus runs without root");
    return jobs.run(name, job);
  };
  const list = async (flags: number): Promise<InterfaceRef[]> =>
    (await interfaces.all())
      .filter(({ active, hidden }) => !hidden && matchesGroups(flags, [either(active, ACTIVE, INACTIVE)]))
      .map(({ ref }) => ref);
  const names = async (flags: number, limit: number): Promise<NamesReply> => ({
    names: (await list(flags)).slice(0, limit).map(({ name }) => name),
  });

  return {
    async connectListAllInterfaces({ needResults, flags }) {
      const found = await list(flags);
      return { ifaces: needResults ? found : [], count: found.length };
    },
    connectNumOfInterfaces: async () => ({ count: (await list(ACTIVE)).length }),
    connectListInterfaces: ({ limit }) => names(ACTIVE, limit),
    connectNumOfDefinedInterfaces: async () => ({ count: (await list(INACTIVE)).length }),
    connectListDefinedInterfaces: ({ limit }) => names(INACTIVE, limit),

    interfaceLookupByName: async ({ name }) => ({ iface: (await interfaces.named(name)).ref }),

    async interfaceLookupByMACString({ mac }) {
      const wanted = macAddress.parse(mac);
      const [found, another] = (await interfaces.all()).filter(({ ref }) => ref.mac === wanted);
      if (!found) throw virtError("NO_INTERFACE", `couldn't find interface with MAC address '${mac}'`);
      if (another)
        throw virtError("MULTIPLE_INTERFACES", `the MAC address '${mac}' matches multiple interfaces`);
      return { iface: found.ref };
    },

    interfaceGetXMLDesc: async ({ iface, flags }) => ({
      xml: hostInterfaceXml.format(
        await interfaces.describe(iface.name, hasFlag(flags, InterfaceXmlFlag.INACTIVE)),
      ),
    }),
    interfaceIsActive: async ({ iface }) => ({ value: (await interfaces.named(iface.name)).active }),

    interfaceDefineXML: ({ xml, flags }) =>
      change("define", async () => {
        const definition = hostInterfaceXml.parse(xml);
        if (hasFlag(flags, InterfaceDefineFlag.VALIDATE)) requireSupported(definition, "XML_INVALID_SCHEMA");
        return { iface: await interfaces.define(definition) };
      }),
    interfaceUndefine: ({ iface }) => change("undefine", () => interfaces.undefine(iface.name)),
    interfaceCreate: ({ iface }) => change("start", () => interfaces.start(iface.name)),
    interfaceDestroy: ({ iface }) => change("destroy", () => interfaces.stop(iface.name)),

    interfaceChangeBegin: () => change("begin", () => journal.begin()),
    interfaceChangeCommit: () => change("commit", () => journal.commit()),
    interfaceChangeRollback: () => change("rollback", () => journal.rollback()),
  };
}

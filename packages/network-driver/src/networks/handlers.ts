import { scheduler } from "@virtbus/bus";
import {
  checkFunctionPool,
  contains,
  macAddress,
  type NetworkDefinition,
  networkXml,
  pciName,
  subnetOf,
  updatedNetwork,
} from "@virtbus/conf";
import { neighbours } from "@virtbus/host";
import type { Resources } from "@virtbus/lifecycle";
import {
  type Handlers,
  hasFlag,
  type Lease,
  matchesGroups,
  type Networks,
  NetworkUpdateFlag,
  NetworkXmlFlag,
  ValidateFlag,
  virtError,
  type XmlRequest,
} from "@virtbus/protocol";
import { functionOf } from "../ports/port.js";
import type { Ports } from "../ports/ports.js";
import { bridgeOf } from "./bridge.js";
import type { NetworkHooks } from "./hooks.js";
import type { VirtualNetworks } from "./virtual-networks.js";

export interface NetworkParts {
  networks: Resources<NetworkDefinition>;
  driver: VirtualNetworks;
  ports: Ports;
  hooks: NetworkHooks;
}

async function leasesOf(network: NetworkDefinition, driver: VirtualNetworks): Promise<Lease[]> {
  const lines = driver.leases(network);
  const seen = lines.some(({ mac }) => !mac) ? await neighbours() : [];
  return lines.map(({ expires, mac, iaid, address, hostname, clientId }) => ({
    bridge: bridgeOf(network),
    expires: BigInt(expires),
    type: Number(address.includes(":")),
    mac: mac ?? seen.find(({ dst }) => dst === address)?.lladdr,
    prefix: network.ips.map(subnetOf).find((subnet) => contains(subnet, address))?.prefix ?? 0,
    ...{ iaid, address, hostname, clientId },
  }));
}

export function networkHandlers({
  networks,
  driver,
  ports,
  hooks,
}: NetworkParts): Handlers<typeof Networks, unknown> {
  const { registry } = networks;

  async function accept({ xml, flags }: XmlRequest): Promise<NetworkDefinition> {
    const network = networkXml.parse(xml);
    await scheduler.between("store a network", xml.length);
    // What a <pf> gave to one run of it, where that run's XML is defined again.
    if (network.forward?.card) Object.assign(network.forward, { interfaces: [], functions: [] });
    checkFunctionPool(network);
    if (hasFlag(flags, ValidateFlag.VALIDATE)) {
      networkXml.requireModelled(network, "XML_INVALID_SCHEMA");
      driver.check(network);
    }
    return network;
  }

  /** The live definition with its counts of guests. */
  function counted(live: NetworkDefinition): NetworkDefinition {
    const own = ports.onNetwork(live.name);
    const interfaces = live.forward?.interfaces.map((link) => ({
      ...link,
      connections:
        own.filter(({ attachment }) => attachment.kind === "direct" && attachment.dev === link.dev).length ||
        undefined,
    }));
    const functions = live.forward?.functions?.map((one) => ({
      ...one,
      connections: own.filter((port) => functionOf(port) === pciName(one)).length || undefined,
    }));
    return {
      ...live,
      connections: own.length || undefined,
      forward: live.forward && { ...live.forward, interfaces: interfaces ?? [], functions },
    };
  }

  return {
    connectListAllNetworks({ needResults, flags }) {
      const found = registry.all().filter(({ listGroups }) => matchesGroups(flags, listGroups));
      return { networks: needResults ? found.map(({ ref }) => ref) : [], count: found.length };
    },

    networkLookupByName: ({ name }) => ({ net: registry.named(name).ref }),
    networkLookupByUUID: (request) => ({ net: registry.get(request).ref }),
    networkDefineXMLFlags: async (request) => ({ net: await networks.define(await accept(request)) }),
    networkCreateXMLFlags: async (request) => ({ net: await networks.create(await accept(request)) }),
    networkUndefine: ({ net }) => networks.undefine(net),
    networkCreate: ({ net }) => networks.start(net),
    networkDestroy: ({ net }) => networks.stop(net),

    async networkUpdate({ net, flags, ...change }) {
      const affect = {
        live: hasFlag(flags, NetworkUpdateFlag.LIVE),
        config: hasFlag(flags, NetworkUpdateFlag.CONFIG),
      };
      const resource = registry.get(net);
      await networks.update(net, affect, (before) => {
        const after = updatedNetwork(before, change);
        driver.check(after);
        if (before === resource.live) ports.requireStillCarried(after);
        return after;
      });
      await hooks.notify(resource.definition(), "updated");
    },

    networkGetXMLDesc({ net, flags }) {
      const resource = registry.get(net);
      const inactive = hasFlag(flags, NetworkXmlFlag.INACTIVE);
      return {
        xml: networkXml.format(
          resource.live && !inactive ? counted(resource.live) : resource.definition(inactive),
        ),
      };
    },

    networkGetBridgeName: ({ net }) => ({ text: bridgeOf(registry.get(net).definition()) }),
    networkIsActive: ({ net }) => ({ value: registry.get(net).live !== undefined }),
    networkIsPersistent: ({ net }) => ({ value: registry.get(net).config !== undefined }),
    networkGetAutostart: ({ net }) => ({ value: registry.get(net).autostart }),
    networkSetAutostart: ({ net, autostart }) => networks.setAutostart(net, autostart),
    networkSuggestAutostart: ({ net }) => networks.suggestAutostart(net),
    networkStartForGuest: ({ name }) => networks.startForGuest(registry.named(name)),

    async networkGetDHCPLeases({ net, mac, needResults }) {
      const wanted = mac === undefined ? undefined : macAddress.parse(mac);
      if (mac !== undefined && !wanted) throw virtError("INVALID_ARG", `invalid MAC address: ${mac}`);
      const leases = (await leasesOf(registry.get(net).definition(), driver)).filter(
        (lease) => !wanted || lease.mac === wanted,
      );
      return { leases: needResults ? leases : [], count: leases.length };
    },
  };
}

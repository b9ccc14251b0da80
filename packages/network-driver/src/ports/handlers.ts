import {
  bandwidthParams,
  interfaceXml,
  type NetworkDefinition,
  networkPortXml,
  tunedBandwidth,
} from "@virtbus/conf";
import type { Resources } from "@virtbus/lifecycle";
import {
  type Handlers,
  limited,
  type NetworkPorts,
  type ObjectRef,
  type Plug,
  type Plugs,
  virtError,
} from "@virtbus/protocol";
import { liveInterface, movableLink, networkOf, type Port, portDefinition } from "./port.js";
import type { Ports } from "./ports.js";

const plugOf = (port: Port): Plug => ({
  interface: interfaceXml.format(liveInterface(port)),
  movable: movableLink(port),
});

export function plugHandlers(ports: Ports): Handlers<typeof Plugs, unknown> {
  return {
    async interfacesPlug({ owner, interfaces, container, more, learnt }) {
      return {
        plugs: (
          await ports.plug(
            owner,
            interfaces.map((xml) => interfaceXml.parse(xml)),
            container,
            more,
            learnt?.addresses,
          )
        ).map(plugOf),
      };
    },

    interfacesGetLearnt: ({ uuid }) => ({ addresses: ports.learnt(uuid) }),

    async interfaceReplug({ owner, link, interface: xml }) {
      const port = ports.active().find((one) => one.owner.uuid === owner.uuid && one.link?.name === link);
      if (!port) throw virtError("NO_NETWORK_PORT", `'${owner.name}' has no link '${link}'`);
      return plugOf(await ports.change(port.uuid, interfaceXml.parse(xml)));
    },

    interfacesUnplug: ({ owner, keepLeases, kept }) =>
      ports.unplug(
        owner,
        keepLeases,
        kept?.interfaces.map((xml) => interfaceXml.parse(xml)),
      ),
  };
}

export function portHandlers(
  networks: Resources<NetworkDefinition>,
  ports: Ports,
): Handlers<typeof NetworkPorts, unknown> {
  const active = (net: ObjectRef): NetworkDefinition => networks.requireActive(networks.registry.get(net));

  function get({ net, uuid }: { net: ObjectRef; uuid: string }): Port {
    const { name } = active(net);
    const port = ports.get(uuid);
    if (networkOf(port) !== name) throw virtError("NO_NETWORK_PORT", `network '${name}' has no port ${uuid}`);
    return port;
  }

  return {
    networkListAllPorts({ net, needResults }) {
      const all = ports.onNetwork(active(net).name);
      return { ports: needResults ? all.map(({ uuid }) => ({ net, uuid })) : [], count: all.length };
    },

    networkPortLookupByUUID: (request) => ({ port: { net: request.net, uuid: get(request).uuid } }),

    async networkPortCreateXML({ net, xml }) {
      const definition = networkPortXml.parse(xml);
      networkPortXml.requireModelled(definition);
      const { uuid, owner, mac, group, bandwidth, isolated, vlan } = definition;
      const source = { network: active(net).name, portgroup: group };
      await ports.reserve(uuid, owner, {
        type: "network",
        mac,
        source,
        bandwidth,
        isolated,
        vlan,
        ips: [],
        portForwards: [],
      });
      return { port: { net, uuid } };
    },

    networkPortDelete: ({ port }) => ports.delete(get(port).uuid),
    networkPortGetXMLDesc: ({ port }) => ({ xml: networkPortXml.format(portDefinition(get(port))) }),
    networkPortGetParameters: ({ port, limit }) => limited(bandwidthParams(get(port).nic.bandwidth), limit),

    async networkPortSetParameters({ port, params }) {
      const { uuid, nic } = get(port);
      await ports.change(uuid, { ...nic, bandwidth: tunedBandwidth(nic.bandwidth, params) });
    },
  };
}

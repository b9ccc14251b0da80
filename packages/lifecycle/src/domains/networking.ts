import {
  bandwidthParams,
  familyOf,
  interfaceXml,
  type NetworkInterface,
  tunedBandwidth,
} from "@virtbus/conf";
import { linkTraffic, neighbours, type Traffic } from "@virtbus/host";
import {
  AddressSource,
  type DomainNetworking,
  type DomainRef,
  DomainState,
  type GuestInterface,
  type Handlers,
  HostnameFlag,
  hasFlag,
  type IpAddress,
  limited,
  virtError,
} from "@virtbus/protocol";
import { updateDevice } from "./devices.js";
import { parsed } from "./domain.js";
import type { Domains } from "./domains.js";
import type { Guest } from "./hypervisor.js";
import { changeInterface, findInterface } from "./interface-changes.js";

/** As the guest sees it. A macvtap link is the guest's own, and a tap is the far end of its cable. */
export function trafficOf(
  { type, target }: NetworkInterface,
  all = linkTraffic(),
): { rx: Traffic; tx: Traffic } | undefined {
  const link = all.get(target?.dev ?? "");
  return (
    link && (type === "direct" ? { rx: link.received, tx: link.sent } : { rx: link.sent, tx: link.received })
  );
}

/** Only the interfaces that have an address are listed. */
async function addressed(
  { definition }: Guest,
  addressesOf: (nic: NetworkInterface) => Promise<IpAddress[]> | IpAddress[],
): Promise<GuestInterface[]> {
  const all = definition.devices.interfaces.map(async (nic) => ({
    name: nic.target?.dev ?? "",
    mac: nic.mac,
    addresses: await addressesOf(nic),
  }));
  return (await Promise.all(all)).filter(({ addresses }) => addresses.length > 0);
}

export function networkingHandlers(domains: Domains): Handlers<typeof DomainNetworking, unknown> {
  const { registry, plugs } = domains;

  /** A paused guest's agent would never answer. */
  function awake(dom: DomainRef): Guest {
    const { guest, status } = registry.get(dom).requireRun();
    if (status.state !== DomainState.RUNNING) throw virtError("OPERATION_INVALID", "domain is not running");
    return guest;
  }

  return {
    async domainInterfaceAddresses({ dom, source }) {
      const guest = domains.guest(dom);
      if (source === AddressSource.AGENT) return { interfaces: await awake(dom).reportedAddresses() };
      if (source === AddressSource.LEASE)
        return { interfaces: await addressed(guest, (nic) => plugs.leases(nic)) };
      if (source !== AddressSource.ARP)
        throw virtError("ARGUMENT_UNSUPPORTED", `Unknown IP address data source ${source}`);
      const table = (await neighbours()).filter(({ dst }) => familyOf(dst) === "ipv4");
      return {
        interfaces: await addressed(guest, ({ mac }) =>
          table
            .filter(({ lladdr }) => lladdr === mac)
            .map(({ dst }) => ({ type: 0, address: dst, prefix: 0 })),
        ),
      };
    },

    async domainGetHostname({ dom, flags }) {
      if (!hasFlag(flags, HostnameFlag.LEASE)) return { text: await awake(dom).reportedHostname() };
      const leases = await Promise.all(
        domains.guest(dom).definition.devices.interfaces.map((nic) => plugs.leases(nic)),
      );
      const text = leases.flat().find(({ hostname }) => hostname)?.hostname;
      if (!text) throw virtError("NO_HOSTNAME", `no hostname found for domain ${dom.name}`);
      return { text };
    },

    domainInterfaceStats({ dom, device }) {
      const guest = domains.guest(dom);
      const nic = findInterface(guest.definition, device);
      const traffic = guest.traffic?.(nic) ?? trafficOf(nic);
      if (!traffic)
        throw virtError("OPERATION_UNSUPPORTED", `'${device}' has no link on the host to count on`);
      const { rx, tx } = traffic;
      return {
        ...{ rxBytes: rx.bytes, rxPackets: rx.packets, rxErrors: rx.errors, rxDrops: rx.drops },
        ...{ txBytes: tx.bytes, txPackets: tx.packets, txErrors: tx.errors, txDrops: tx.drops },
      };
    },

    domainGetInterfaceParameters: ({ dom, device, limit, flags }) =>
      limited(
        bandwidthParams(findInterface(parsed(registry.get(dom).selected(flags)), device).bandwidth),
        limit,
      ),

    domainSetInterfaceParameters: ({ dom, device, params, flags }) =>
      changeInterface(domains, dom, device, flags, (old) =>
        // Read back, so that the rules on where a floor is allowed apply.
        interfaceXml.parse(interfaceXml.format({ ...old, bandwidth: tunedBandwidth(old.bandwidth, params) })),
      ),

    domainUpdateDeviceFlags: (request) => updateDevice(domains, request),
  };
}

/** Describes the kernel's links in libvirt's terms. */
import {
  ARP_VALIDATIONS,
  BOND_MODES,
  type BondSettings,
  type Family,
  familyOf,
  type HostInterface,
  type InterfaceMember,
  type InterfaceProtocol,
  LINK_STATES,
} from "@virtbus/conf";
import { type Address, isAutomatic, type Links, membersIn } from "./links/link.js";
import type { KernelLink } from "./links/reports.js";

/** "live" is all that there is. "definition" is what would set the link up again, for a user to edit. */
export type View = "live" | "definition";

/** A guest's link to the host. */
export const isTap = ({ kind }: KernelLink): boolean => kind === "tun" || kind === "macvtap";

function protocolOf(link: KernelLink, family: Family, view: View): InterfaceProtocol[] {
  const all = link.addresses.filter(({ address }) => familyOf(address) === family);
  const shown = view === "live" ? all : all.filter((address) => !address.dynamic && !isAutomatic(address));
  const learned = all.filter((address) => address.dynamic && !shown.includes(address));
  if (shown.length + learned.length === 0) return [];
  // DHCPv6 leases single addresses, while routers announce prefixes.
  const isLease = ({ prefix }: Address): boolean => family === "ipv4" || prefix === 128;
  const route = link.routes.find(
    (route) => route.family === family && route.to === "default" && route.table === "main",
  );
  return [
    {
      family,
      autoconf: !learned.every(isLease),
      dhcp: learned.some(isLease) ? {} : undefined,
      ips: shown.map(({ address, prefix }) => ({ address, prefix })),
      gateway:
        shown.length > 0 && (view === "live" || route?.protocol !== "dhcp") ? route?.gateway : undefined,
    },
  ];
}

function bondOf({ settings }: KernelLink, members: InterfaceMember[]): BondSettings {
  const amount = (name: string): number | undefined => Number(settings[name]) || undefined;
  const [freq, interval] = [amount("miimon"), amount("arp_interval")];
  const target = settings.arp_ip_target?.split(",")[0];
  const carrier = settings.use_carrier === "0" ? "ioctl" : "netif";
  const validate = ARP_VALIDATIONS.find((choice) => choice === settings.arp_validate);
  return {
    mode: BOND_MODES.find((mode) => mode === settings.mode),
    miimon: freq ? { freq, downdelay: amount("downdelay"), updelay: amount("updelay"), carrier } : undefined,
    arpmon: interval && target ? { interval, target, validate } : undefined,
    members: members.filter((member) => member.type === "ethernet"),
  };
}

function membersOf(link: KernelLink, links: Links<KernelLink>, view: View): InterfaceMember[] {
  return membersIn(links, link.name)
    .filter((member) => view === "live" || !isTap(member))
    .map((member) => bare(member, links, view));
}

function bare(link: KernelLink, links: Links<KernelLink>, view: View): InterfaceMember {
  const { name, type, parent, settings } = link;
  const state = LINK_STATES.find((choice) => choice === link.state);
  const common = { name, link: view === "live" ? { state } : undefined };
  if (type === "bond") return { type, ...common, bond: bondOf(link, membersOf(link, links, view)) };
  if (type === "vlan" && parent) return { type, ...common, vlan: { tag: Number(settings.id), parent } };
  return { type: "ethernet", ...common, mac: link.mac };
}

export function describe(link: KernelLink, links: Links<KernelLink>, view: View): HostInterface {
  const { name, type, mtu, settings } = link;
  const addressed = {
    mtu,
    protocols: [...protocolOf(link, "ipv4", view), ...protocolOf(link, "ipv6", view)],
  };
  if (type !== "bridge") return { ...bare(link, links, view), ...addressed };
  const timing = { stp: settings.stp_state !== "0", delay: Number(settings.forward_delay) / 100 };
  return { type, name, ...addressed, bridge: { ...timing, members: membersOf(link, links, view) } };
}

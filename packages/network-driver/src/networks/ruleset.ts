import { cidr, familyOf, type NetworkDefinition, subnetOf } from "@virtbus/conf";
import { chain } from "../firewall/firewall.js";

/** Never translated: these stay on their link. */
const LOCAL_DESTINATIONS = { ip: "{ 224.0.0.0/24, 255.255.255.255 }", ip6: "ff02::/16" };

interface Range {
  family: "ip" | "ip6";
  subnet: string;
  translated: boolean;
}

/** The network's own subnets, and those that it routes to its guests. */
function rangesOf({ ips, routes, forward }: NetworkDefinition): Range[] {
  return [...ips, ...routes]
    .map(subnetOf)
    .filter(({ prefix }) => prefix > 0)
    .map((subnet) => {
      const v4 = familyOf(subnet.address) === "ipv4";
      return {
        family: v4 ? "ip" : "ip6",
        subnet: cidr(subnet),
        translated: forward?.mode === "nat" && (v4 || forward.nat?.ipv6 === true),
      };
    });
}

function forwarding(network: NetworkDefinition, bridge: string): string[] {
  const [from, to] = [`iifname "${bridge}"`, `oifname "${bridge}"`];
  const via = (side: string): string => (network.forward?.dev ? ` ${side} "${network.forward.dev}"` : "");
  const outward = (network.forward ? rangesOf(network) : []).flatMap(({ family, subnet, translated }) => [
    `${from} ${family} saddr ${subnet}${via("oifname")} accept`,
    `${to} ${family} daddr ${subnet}${via("iifname")}${translated ? " ct state established,related" : ""} accept`,
  ]);
  return [
    "type filter hook forward priority filter",
    `${from} ${to} accept`,
    // Forwarded ports, in any mode.
    `${to} ct status dnat accept`,
    `${from} ct status dnat ct direction reply accept`,
    ...outward,
    `${from} reject`,
    `${to} reject`,
  ];
}

function translation(network: NetworkDefinition, bridge: string): string[] {
  const { dev, nat } = network.forward ?? {};
  const ports = `:${nat?.port?.start ?? 1024}-${nat?.port?.end ?? 65535}`;
  const rules = rangesOf(network)
    .filter(({ translated }) => translated)
    .flatMap(({ family, subnet }) => {
      const leaving = `${family} saddr ${subnet} ${dev ? `oifname "${dev}"` : `oifname != "${bridge}"`}`;
      const pool =
        family === "ip" && nat?.address && [nat.address.start, nat.address.end ?? []].flat().join("-");
      return [
        `${leaving} ${family} daddr ${LOCAL_DESTINATIONS[family]} return`,
        `${leaving} meta l4proto { tcp, udp } ${pool ? `snat ip to ${pool}` : "masquerade to "}${ports}`,
        `${leaving} ${pool ? `snat ip to ${pool}` : "masquerade"}`,
      ];
    });
  return rules.length > 0 ? ["type nat hook postrouting priority srcnat", ...rules] : [];
}

/** The content of a network's own table. A network in the mode "open" has none. */
export function networkRuleset(network: NetworkDefinition, bridge: string): string {
  const nat = translation(network, bridge);
  return chain("forward", forwarding(network, bridge)) + (nat.length > 0 ? chain("postrouting", nat) : "");
}

import { CAPABILITIES, type DomainDefinition } from "@virtbus/conf";

/** What would let a container change the host's kernel, clock or auditing, or make a way to its devices. */
const WITHHELD = ["sys_module", "sys_time", "mknod", "audit_control", "mac_admin"];

/** `available` has a bit for each capability that this host can give. */
export function capabilitiesOf({ features }: DomainDefinition, available: bigint): string[] {
  const { policy = "default", switches = {} } = features?.capabilities ?? {};
  const usual = (name: string): boolean =>
    policy === "allow" || (policy === "default" && !WITHHELD.includes(name));
  return CAPABILITIES.filter(
    (name, bit) => (available >> BigInt(bit)) & 1n && (switches[name] ?? usual(name)),
  ).map((name) => `CAP_${name.toUpperCase()}`);
}

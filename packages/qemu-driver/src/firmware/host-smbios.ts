import type { DomainDefinition, Sysinfo } from "@virtbus/conf";
import { hostSysinfo } from "@virtbus/lifecycle";

/** The host's BIOS and system tables, if the definition asks for them. The UUID stays the guest's. */
export function hostSysinfoFor({ os }: DomainDefinition): Sysinfo | undefined {
  const host = os.smbios === "host" ? hostSysinfo() : undefined;
  if (!host) return undefined;
  const system = host.system && { entries: host.system.entries.filter(({ name }) => name !== "uuid") };
  return { type: "smbios", bios: host.bios, system, baseBoards: [], entries: [] };
}

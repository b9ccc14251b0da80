import { readFileSync } from "node:fs";
import type { DomainDefinition, Sysinfo } from "@virtbus/conf";

type Entries = NonNullable<Sysinfo["bios"]>;

/** `files` names the kernel's file for each entry. Some are for root alone, and are then left out. */
function entriesFrom(files: Record<string, string>): Entries {
  const entries = Object.entries(files).flatMap(([name, file]) => {
    try {
      return { name, value: readFileSync(`/sys/class/dmi/id/${file}`, "utf8").trim() };
    } catch {
      return [];
    }
  });
  return { entries };
}

/** The host's BIOS and system tables, if the definition asks for them. The UUID stays the guest's. */
export function hostSysinfoFor({ os }: DomainDefinition): Sysinfo | undefined {
  if (os.smbios !== "host") return undefined;
  const bios = entriesFrom({
    vendor: "bios_vendor",
    version: "bios_version",
    date: "bios_date",
    release: "bios_release",
  });
  const system = entriesFrom({
    ...{ manufacturer: "sys_vendor", product: "product_name", version: "product_version" },
    ...{ serial: "product_serial", sku: "product_sku", family: "product_family" },
  });
  return bios.entries.length + system.entries.length > 0
    ? { type: "smbios", bios, system, baseBoards: [], entries: [] }
    : undefined;
}

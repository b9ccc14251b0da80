// biome-ignore lint/style/noRestrictedImports: only /proc and /sys
import { readFileSync } from "node:fs";
import type { Sysinfo } from "@virtbus/conf";

type Entries = NonNullable<Sysinfo["bios"]>;

/** `files` names the kernel's file for each entry. Some are for root alone, and are then left out. */
function entriesFrom(files: Record<string, string>): Entries | undefined {
  const entries = Object.entries(files).flatMap(([name, file]) => {
    try {
      const value = readFileSync(`/sys/class/dmi/id/${file}`, "utf8").trim();
      return value ? { name, value } : [];
    } catch {
      return [];
    }
  });
  return entries.length > 0 ? { entries } : undefined;
}

const partOf = (part: string): Record<string, string> => ({
  ...{ manufacturer: `${part}_vendor`, version: `${part}_version` },
  ...{ serial: `${part}_serial`, asset: `${part}_asset_tag` },
});

/** What the host's firmware says of it. Undefined if it says nothing. */
export function hostSysinfo(): Sysinfo | undefined {
  const bios = entriesFrom({
    vendor: "bios_vendor",
    version: "bios_version",
    date: "bios_date",
    release: "bios_release",
  });
  const system = entriesFrom({
    ...{ manufacturer: "sys_vendor", product: "product_name", version: "product_version" },
    ...{ serial: "product_serial", uuid: "product_uuid", sku: "product_sku", family: "product_family" },
  });
  if (!bios && !system) return undefined;
  const board = entriesFrom({ ...partOf("board"), product: "board_name" });
  const chassis = entriesFrom(partOf("chassis"));
  return { type: "smbios", bios, system, baseBoards: board ? [board] : [], chassis, entries: [] };
}

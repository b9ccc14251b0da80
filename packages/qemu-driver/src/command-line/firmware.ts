import type { Sysinfo } from "@virtbus/conf";
import { isPc } from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import { type Command, choose, type Options } from "./command.js";

/** For each part of <sysinfo>, its SMBIOS type, and QEMU's names for its entries. */
const SMBIOS_TABLES = {
  bios: [0, { vendor: "vendor", version: "version", date: "date", release: "release" }],
  system: [
    1,
    {
      manufacturer: "manufacturer",
      product: "product",
      version: "version",
      serial: "serial",
      uuid: "uuid",
      sku: "sku",
      family: "family",
    },
  ],
  baseBoard: [
    2,
    {
      manufacturer: "manufacturer",
      product: "product",
      version: "version",
      serial: "serial",
      asset: "asset",
      location: "location",
    },
  ],
  chassis: [
    3,
    { manufacturer: "manufacturer", version: "version", serial: "serial", asset: "asset", sku: "sku" },
  ],
} as const;

/** Returns the machine's options that name the flash. */
export function addLoader(command: Command): Options {
  const { definition, wiring } = command.plan;
  const { loader, nvram } = definition.os;
  if (!loader?.path) return nvram ? unsupported("os/nvram without a loader") : {};
  if (loader.type !== "pflash") {
    if (nvram) unsupported("os/nvram with a loader of the type", loader.type);
    command.add("-bios", wiring.file({ path: loader.path, access: "read", what: "firmware" }));
    return {};
  }
  if (isPc(command.chipset) && !definition.features?.acpi)
    throw virtError("CONFIG_UNSUPPORTED", "UEFI requires ACPI on this architecture");
  if (loader.secure && (command.chipset !== "q35" || !definition.features?.smm?.state))
    throw virtError("CONFIG_UNSUPPORTED", "Secure boot requires a q35 machine with the SMM feature enabled");
  if (loader.secure) command.add("-global", "driver=cfi.pflash01,property=secure,value=on");
  const flash = (unit: number, path: string, readOnly: boolean, what: string, driver = "raw"): string => {
    const [storage, format] = [`libvirt-pflash${unit}-storage`, `libvirt-pflash${unit}-format`];
    const filename = wiring.file({ path, access: readOnly ? "read" : "write", what });
    command.json("-blockdev", { driver: "file", "node-name": storage, filename, "auto-read-only": true });
    command.json("-blockdev", {
      driver,
      "node-name": format,
      file: storage,
      "read-only": readOnly,
      backing: driver === "raw" ? undefined : null,
    });
    return format;
  };
  return {
    pflash0: flash(0, loader.path, loader.readonly ?? false, "firmware", loader.format),
    pflash1: nvram?.path && flash(1, nvram.path, false, "nvram", nvram.format ?? nvram.templateFormat),
  };
}

function addSmbios(
  command: Command,
  { bios, system, baseBoards, chassis, oemStrings }: Sysinfo,
  path: string,
): void {
  if (baseBoards.length > 1) unsupported(`${path}/baseBoard[2]`);
  const parts = { bios, system, baseBoard: baseBoards[0], chassis };
  for (const part of ["bios", "system", "baseBoard", "chassis"] as const) {
    const [type, names] = SMBIOS_TABLES[part];
    const entries = (parts[part]?.entries ?? []).map(({ name, value = "" }) => [
      choose<string>(names, name, `${path}/${part}/entry/@name`),
      value,
    ]);
    if (entries.length > 0) command.list("-smbios", undefined, { type, ...Object.fromEntries(entries) });
  }
  for (const { value = "" } of oemStrings?.entries ?? [])
    command.list("-smbios", undefined, { type: 11, value });
}

/** What the firmware tells the guest of its machine. */
export function addTables(command: Command): void {
  const { definition, wiring, hostSysinfo } = command.plan;
  const { os, sysinfo = [], genid } = definition;
  if (os.smbios === "host") {
    if (!hostSysinfo) throw virtError("CONFIG_UNSUPPORTED", "Host SMBIOS information is not available");
    addSmbios(command, hostSysinfo, "os/smbios");
  }
  if (os.smbios === "sysinfo" && !sysinfo.some(({ type }) => type === "smbios"))
    throw virtError("XML_ERROR", `Domain '${definition.name}' sysinfo are not available`);
  for (const [index, info] of sysinfo.entries()) {
    if (info.type === "smbios" && os.smbios === "sysinfo") addSmbios(command, info, `sysinfo[${index + 1}]`);
    for (const { name, file, value } of info.type === "fwcfg" ? info.entries : []) {
      const content =
        file === undefined
          ? { string: value ?? "" }
          : { file: wiring.file({ path: file, access: "read", what: "fw_cfg file" }) };
      command.list("-fw_cfg", undefined, { name, ...content });
    }
  }
  for (const { path } of os.acpi?.tables ?? [])
    command.list("-acpitable", undefined, {
      sig: "SLIC",
      file: wiring.file({ path, access: "read", what: "ACPI table" }),
    });
  if (genid) command.device("vmgenid", { id: "vmgenid0", guid: genid.value ?? "auto" });
}

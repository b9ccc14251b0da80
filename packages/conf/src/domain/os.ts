import { int, oneOf, string, uint, yesNo } from "../xml/scalars.js";
import { attribute, element, leaf, many, optional, text } from "../xml/schema.js";

import { initProcess, ofMachines } from "./container.js";
import { acpiTables, firmwareFeatures, loader, nvram, smbiosMode } from "./firmware.js";

export const os = element("os", {
  firmware: ofMachines(attribute(oneOf("bios", "efi"))),
  type: element("type", {
    arch: optional(attribute(string)),
    machine: optional(attribute(string)),
    name: text(oneOf("hvm", "exe", "xen", "xenpvh", "linux")),
  }),
  firmwareFeatures: ofMachines(firmwareFeatures),
  ...initProcess,
  loader: ofMachines(loader),
  nvram: ofMachines(nvram),
  kernel: optional(leaf("kernel", string)),
  initrd: optional(leaf("initrd", string)),
  cmdline: optional(leaf("cmdline", string)),
  deviceTree: ofMachines(leaf("dtb", string)),
  acpi: ofMachines(acpiTables),
  boot: many(element("boot", { dev: attribute(oneOf("hd", "cdrom", "network", "fd")) })),
  bootmenu: optional(element("bootmenu", { enable: attribute(yesNo), timeout: optional(attribute(uint)) })),
  bios: optional(
    element("bios", { useserial: optional(attribute(yesNo)), rebootTimeout: optional(attribute(int)) }),
  ),
  smbios: ofMachines(smbiosMode),
});

export const powerManagement = element("pm", {
  suspendToMemory: optional(leaf("suspend-to-mem", yesNo, "enabled")),
  suspendToDisk: optional(leaf("suspend-to-disk", yesNo, "enabled")),
});

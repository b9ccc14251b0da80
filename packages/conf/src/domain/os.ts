import { int, oneOf, onOff, string, uint, yesNo } from "../xml/scalars.js";
import { attribute, element, flag, leaf, many, optional, text } from "../xml/schema.js";

import { capabilityPolicy, initProcess, ofContainers } from "./container.js";

export const os = element("os", {
  type: element("type", {
    arch: optional(attribute(string)),
    machine: optional(attribute(string)),
    name: text(oneOf("hvm", "exe", "xen", "xenpvh", "linux")),
  }),
  ...initProcess,
  kernel: optional(leaf("kernel", string)),
  initrd: optional(leaf("initrd", string)),
  cmdline: optional(leaf("cmdline", string)),
  boot: many(element("boot", { dev: attribute(oneOf("hd", "cdrom", "network", "fd")) })),
  bootmenu: optional(element("bootmenu", { enable: attribute(yesNo), timeout: optional(attribute(uint)) })),
  bios: optional(
    element("bios", { useserial: optional(attribute(yesNo)), rebootTimeout: optional(attribute(int)) }),
  ),
});

export const features = element("features", {
  acpi: flag("acpi"),
  apic: flag("apic"),
  pae: flag("pae"),
  privateNetwork: ofContainers(flag("privnet")),
  capabilities: ofContainers(capabilityPolicy),
  vmport: optional(leaf("vmport", onOff, "state")),
});

export const powerManagement = element("pm", {
  suspendToMemory: optional(leaf("suspend-to-mem", yesNo, "enabled")),
  suspendToDisk: optional(leaf("suspend-to-disk", yesNo, "enabled")),
});

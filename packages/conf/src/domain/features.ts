import { oneOf, onOff, string, uint } from "../xml/scalars.js";
import {
  attribute,
  element,
  type Field,
  fallback,
  flag,
  leaf,
  optional,
  restOf,
  text,
} from "../xml/schema.js";
import { capabilityPolicy, ofContainers, ofMachines } from "./container.js";

const state = (name: string): Field<boolean | undefined> => optional(leaf(name, onOff, "state"));
/** One whose presence alone turns it on. */
const stateOn = { state: fallback(attribute(onOff), true) };

const hyperv = element("hyperv", {
  mode: fallback(attribute(oneOf("custom", "passthrough")), "custom"),
  relaxed: state("relaxed"),
  vapic: state("vapic"),
  spinlocks: optional(element("spinlocks", { state: attribute(onOff), retries: optional(attribute(uint)) })),
  vpindex: state("vpindex"),
  runtime: state("runtime"),
  synic: state("synic"),
  stimer: optional(element("stimer", { state: attribute(onOff), direct: state("direct") })),
  reset: state("reset"),
  vendorId: optional(element("vendor_id", { state: attribute(onOff), value: optional(attribute(string)) })),
  frequencies: state("frequencies"),
  reenlightenment: state("reenlightenment"),
  tlbflush: optional(
    element("tlbflush", { state: attribute(onOff), direct: state("direct"), extended: state("extended") }),
  ),
  ipi: state("ipi"),
  evmcs: state("evmcs"),
  avic: state("avic"),
  emsrBitmap: state("emsr_bitmap"),
  xmmInput: state("xmm_input"),
});

export const features = element("features", {
  acpi: flag("acpi"),
  apic: flag("apic"),
  apicOptions: ofMachines(restOf("apic", { eoi: optional(attribute(onOff)) })),
  pae: flag("pae"),
  hardwarePaging: ofMachines(element("hap", stateOn)),
  /** Xen's word for <hyperv>. It stays in documents that came from there, and means nothing to QEMU. */
  viridian: ofMachines(flag("viridian")),
  /** A virtual machine always has a network stack of its own. */
  privateNetwork: flag("privnet"),
  hyperv: ofMachines(hyperv),
  kvm: ofMachines(
    element("kvm", {
      hidden: state("hidden"),
      dedicated: state("hint-dedicated"),
      pollControl: state("poll-control"),
      pvIpi: state("pv-ipi"),
    }),
  ),
  pvSpinlock: ofMachines(element("pvspinlock", stateOn)),
  capabilities: ofContainers(capabilityPolicy),
  pmu: ofMachines(element("pmu", stateOn)),
  vmport: state("vmport"),
  gic: ofMachines(element("gic", { version: optional(attribute(oneOf("2", "3", "host"))) })),
  smm: ofMachines(
    element("smm", {
      ...stateOn,
      tseg: optional(element("tseg", { unit: fallback(attribute(string), "MiB"), size: text(uint) })),
    }),
  ),
  ioapic: ofMachines(leaf("ioapic", oneOf("kvm", "qemu"), "driver")),
  vmcoreinfo: ofMachines(element("vmcoreinfo", stateOn)),
});

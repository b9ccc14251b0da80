import type { DomainDefinition } from "@virtbus/conf";
import { builtInVcpus, bytesPer, isPc } from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import { timerNamed } from "./clock.js";
import type { Options, Properties } from "./command.js";
import { type Command, optionList } from "./command.js";
import { ioThreadIds, MAX_IO_THREADS } from "./devices/placement.js";
import { audioId } from "./devices/sound.js";
import { addLoader } from "./firmware.js";
import { addMemory } from "./memory.js";

/** The options that only one family of machines has. */
function familyOptions({ chipset, plan: { definition } }: Command): Options {
  const { features, clock, devices, os } = definition;
  if (features?.gic && chipset !== "virt") unsupported("features/gic on this machine");
  const loadparm = [...devices.disks, ...devices.interfaces].find(({ bootOrder }) => bootOrder === 1)
    ?.bootOptions?.loadparm;
  if (loadparm !== undefined && chipset !== "s390") unsupported("devices/*/boot/@loadparm on this machine");
  if (isPc(chipset))
    return {
      acpi: features?.acpi ?? false,
      vmport: features?.vmport,
      hpet: timerNamed(clock, "hpet")?.present,
      pit: timerNamed(clock, "pit")?.present,
    };
  if (chipset === "s390") return { loadparm };
  if (features?.acpi && os.loader?.type !== "pflash")
    throw virtError("CONFIG_UNSUPPORTED", "ACPI requires UEFI on this architecture");
  return {
    acpi: features?.acpi ?? false,
    "gic-version": features?.gic?.version,
    iommu: devices.iommu?.model === "smmuv3" ? "smmuv3" : undefined,
  };
}

export function addMachine(command: Command): void {
  const { definition } = command.plan;
  const { name, uuid, type, memory, vcpu, os, features, pm } = definition;
  const speaker = definition.devices.sounds?.find(({ model }) => model === "pcspk");
  if (vcpu.placement !== "static") unsupported("vcpu/@placement", vcpu.placement);
  if (features?.hardwarePaging?.state === false) unsupported("features/hap/@state", "off");
  command.list("-name", undefined, { guest: name, "debug-threads": true });
  command.add("-uuid", uuid, "-S", "-no-user-config", "-nodefaults", "-display", "none");
  command.list("-machine", os.type.machine, {
    usb: false,
    "dump-guest-core": memory.dumpCore ?? false,
    ...addMemory(command),
    ...addLoader(command),
    smm: features?.smm?.state,
    "kernel-irqchip": features?.ioapic && (features.ioapic === "qemu" ? "split" : "on"),
    "pcspk-audiodev": speaker && audioId(command, speaker.audio),
    ...familyOptions(command),
    // Without graphics, the BIOS talks on the serial port.
    graphics: os.bios?.useserial ? false : undefined,
  });
  command.add("-accel", type === "kvm" ? "kvm" : "tcg");

  if (features?.smm?.tseg) {
    const { size, unit } = features.smm.tseg;
    command.add("-global", `mch.extended-tseg-mbytes=${Math.ceil((size * bytesPer(unit)) / 1024 / 1024)}`);
  }
  if (features?.vmcoreinfo?.state) command.device("vmcoreinfo", {});
  const pool = (thread: DomainDefinition["mainThread"]): Properties => ({
    "thread-pool-min": thread?.poolMin,
    "thread-pool-max": thread?.poolMax,
  });
  if ((definition.ioThreads ?? 0) > MAX_IO_THREADS)
    throw virtError("CONFIG_UNSUPPORTED", `a guest can have at most ${MAX_IO_THREADS} I/O threads`);
  for (const id of ioThreadIds(definition))
    command.json("-object", {
      "qom-type": "iothread",
      id: `iothread${id}`,
      ...pool(definition.ioThreadIds?.threads.find((thread) => thread.id === id)),
    });
  if (definition.mainThread)
    command.json("-object", { "qom-type": "main-loop", id: "main-loop", ...pool(definition.mainThread) });
  const {
    sockets = vcpu.count,
    dies = 1,
    clusters = 1,
    cores = 1,
    threads = 1,
  } = definition.cpu?.topology ?? {};
  command.list("-smp", String(builtInVcpus(definition)), {
    maxcpus: vcpu.count,
    sockets,
    dies: isPc(command.chipset) || dies > 1 ? dies : undefined,
    clusters: clusters > 1 ? clusters : undefined,
    cores,
    threads,
  });

  // QEMU only stops, and the lifecycle decides what follows. That way no shutdown is missed while the service is away.
  command.list("-action", undefined, { shutdown: "pause", panic: "pause", reboot: rebootAction(definition) });
  const powerChip = command.chipset === "q35" ? "ICH9-LPC" : "PIIX4_PM";
  for (const [state, enabled] of [
    ["s3", pm?.suspendToMemory],
    ["s4", pm?.suspendToDisk],
  ] as const) {
    if (enabled && !isPc(command.chipset)) unsupported("pm on this machine");
    if (enabled !== undefined && isPc(command.chipset))
      command.add("-global", `${powerChip}.disable_${state}=${enabled ? 0 : 1}`);
  }
}

export function addBoot(command: Command): void {
  const { definition, wiring } = command.plan;
  const { kernel, initrd, cmdline, deviceTree, bootmenu, bios } = definition.os;
  command.list("-boot", undefined, {
    menu: bootmenu?.enable,
    "splash-time": bootmenu?.enable ? bootmenu.timeout : undefined,
    "reboot-timeout": bios?.rebootTimeout,
    strict: true,
  });
  if (kernel) command.add("-kernel", wiring.file({ path: kernel, access: "read", what: "kernel" }));
  if (initrd) command.add("-initrd", wiring.file({ path: initrd, access: "read", what: "initrd" }));
  if (cmdline) command.add("-append", cmdline);
  if (deviceTree) command.add("-dtb", wiring.file({ path: deviceTree, access: "read", what: "device tree" }));
}

export function addSandbox(command: Command): void {
  const denied = { obsolete: "deny", elevateprivileges: "deny", spawn: "deny", resourcecontrol: "deny" };
  command.add("-sandbox", optionList("on", denied), "-msg", "timestamp=on");
}

/** What QEMU is to do when the guest reboots. */
export function rebootAction({ onReboot }: DomainDefinition): string {
  return onReboot === "destroy" ? "shutdown" : "reset";
}

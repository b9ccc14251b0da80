import type { Balloon, Input, Iommu, Panic, Rng, Vsock, Watchdog } from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import { type Command, choose } from "../command.js";
import { addBackend } from "./character.js";
import { placed } from "./placement.js";
import { virtioDevice, virtioProperties } from "./virtio.js";

const INPUTS: Record<string, Record<string, string>> = {
  // The chipset has these.
  ps2: { mouse: "", keyboard: "" },
  usb: { mouse: "usb-mouse", keyboard: "usb-kbd", tablet: "usb-tablet" },
  virtio: {
    mouse: "virtio-mouse",
    keyboard: "virtio-keyboard",
    tablet: "virtio-tablet",
    passthrough: "virtio-input-host",
  },
};

export const RNG_BACKENDS: readonly string[] = ["random", "egd", "builtin"];

export function addInput(command: Command, input: Input, path: string): void {
  const { type, bus, source, alias } = input;
  const given = type === "evdev" ? source?.dev : source?.evdev;
  if (!given && (type === "evdev" || type === "passthrough"))
    throw virtError(
      "XML_ERROR",
      `an input of the type '${type}' needs the host's event device as its <source>, at /domain/${path}`,
    );
  const evdev = given && command.plan.wiring.file({ path: given, access: "write", what: "input device" });
  if (type === "evdev") {
    const settings = {
      grab_all: source?.grab && true,
      repeat: source?.repeat,
      "grab-toggle": source?.grabToggle,
    };
    command.json("-object", { "qom-type": "input-linux", id: alias, evdev, ...settings });
    return;
  }
  const base = choose(choose(INPUTS, bus, `${path}/@bus`), type, `${path}/@type`);
  if (input.model === "virtio-transitional") unsupported(`${path}/@model`, input.model);
  if (!base) return;
  command.device(bus === "virtio" ? virtioDevice(base, input, undefined, path) : base, {
    ...placed(command, input, path),
    evdev,
    ...virtioProperties(input.driver),
  });
}

export function addBalloon(command: Command, balloon: Balloon, path: string): void {
  if (balloon.model === "none") return;
  command.device(virtioDevice("virtio-balloon", balloon, balloon.model, `${path}/@model`), {
    ...placed(command, balloon, path),
    "deflate-on-oom": balloon.autodeflate,
    "free-page-reporting": balloon.freePageReporting,
    ...virtioProperties(balloon.driver),
  });
}

export function addRng(command: Command, rng: Rng, path: string): void {
  const { backend, rate } = rng;
  const id = `obj${rng.alias}`;
  const source = { path: backend.path ?? "/dev/random", access: "read", what: "source of entropy" } as const;
  const filename = backend.model === "random" ? command.plan.wiring.file(source) : undefined;
  const chardev =
    backend.model === "egd" && backend.type
      ? addBackend(command, { ...backend, type: backend.type, alias: rng.alias }, `${path}/backend`)
      : undefined;
  command.json("-object", { "qom-type": `rng-${backend.model}`, id, filename, chardev });
  command.device(virtioDevice("virtio-rng", rng, rng.model, `${path}/@model`), {
    ...placed(command, rng, path),
    rng: id,
    "max-bytes": rate?.bytes,
    period: rate && (rate.period ?? 1000),
    ...virtioProperties(rng.driver),
  });
}

export function addPanic(command: Command, { model, address, alias }: Panic, path: string): void {
  // Those are features of the CPU.
  if (model === (command.chipset === "s390" ? "s390" : "hyperv")) return;
  if (model !== "isa") unsupported(`${path}/@model`, model);
  if (address && address.type !== "isa") unsupported(`${path}/address/@type`, address.type);
  command.device("pvpanic", { id: alias, ioport: address?.iobase });
}

export function addWatchdog(command: Command, watchdog: Watchdog, path: string): void {
  const { model, action } = watchdog;
  // The chipset has this one, and by default does not let it act.
  if (model === "itco" && command.chipset === "q35") command.add("-global", "ICH9-LPC.noreboot=off");
  else
    command.device(
      choose({ i6300esb: model, ib700: model, diag288: model }, model, `${path}/@model`),
      placed(command, watchdog, path),
    );
  // The lifecycle makes the dump, and lets the guest go on.
  command.list("-action", undefined, { watchdog: action === "dump" ? "pause" : action });
}

export function addVsock(command: Command, vsock: Vsock, path: string): void {
  const driver = virtioDevice("vhost-vsock", vsock, vsock.model, `${path}/@model`);
  command.device(driver, {
    ...placed(command, vsock, path),
    ...command.plan.wiring.vsock(vsock),
    ...virtioProperties(vsock.driver),
  });
}

/** It must come before the devices that are behind it. */
export function addIommu(command: Command, iommu: Iommu, path: string): void {
  const { model, driver, alias } = iommu;
  const machines = { intel: ["q35"], smmuv3: ["virt"], virtio: ["q35", "virt"] };
  if (!machines[model].includes(command.chipset)) unsupported(`${path}/@model on this machine`, model);
  if (driver && model !== "intel") unsupported(`${path}/driver`);
  if (model === "virtio") command.device("virtio-iommu", placed(command, iommu, path));
  // The SMMU is an option of the machine.
  if (model !== "intel") return;
  const onOff = (on: boolean | undefined): string | undefined =>
    on === undefined ? undefined : on ? "on" : "off";
  command.device("intel-iommu", {
    ...{ id: alias, intremap: onOff(driver?.intremap), eim: onOff(driver?.eim) },
    ...{ "caching-mode": driver?.cachingMode, "device-iotlb": driver?.iotlb, "aw-bits": driver?.addressBits },
  });
}

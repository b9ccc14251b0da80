import type { Balloon, Input, Iommu, Panic, Rng, Vsock, Watchdog } from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { type Command, choose } from "../command.js";
import { placed, virtioDevice } from "./placement.js";

const INPUTS: Record<string, Record<string, string>> = {
  // The chipset has these.
  ps2: { mouse: "", keyboard: "" },
  usb: { mouse: "usb-mouse", keyboard: "usb-kbd", tablet: "usb-tablet" },
  virtio: { mouse: "virtio-mouse-pci", keyboard: "virtio-keyboard-pci", tablet: "virtio-tablet-pci" },
};

export const RNG_BACKENDS: readonly string[] = ["random", "builtin"];

export function addInput(command: Command, input: Input, path: string): void {
  const driver = choose(choose(INPUTS, input.bus, `${path}/@bus`), input.type, `${path}/@type`);
  if (input.model === "virtio-transitional") unsupported(`${path}/@model`, input.model);
  if (driver) command.device(driver, placed(command, input, path));
}

export function addBalloon(command: Command, balloon: Balloon, path: string): void {
  if (balloon.model === "none") return;
  command.device(virtioDevice("virtio-balloon", balloon.model, `${path}/@model`), {
    ...placed(command, balloon, path),
    "deflate-on-oom": balloon.autodeflate,
    "free-page-reporting": balloon.freePageReporting,
  });
}

export function addRng(command: Command, rng: Rng, path: string): void {
  const { backend, rate } = rng;
  if (!RNG_BACKENDS.includes(backend.model)) unsupported(`${path}/backend/@model`, backend.model);
  const id = `obj${rng.alias}`;
  const source = { path: backend.path ?? "/dev/random", access: "read", what: "source of entropy" } as const;
  const filename = backend.model === "random" ? command.plan.wiring.file(source) : undefined;
  command.json("-object", { "qom-type": `rng-${backend.model}`, id, filename });
  command.device(virtioDevice("virtio-rng", rng.model, `${path}/@model`), {
    ...placed(command, rng, path),
    rng: id,
    "max-bytes": rate?.bytes,
    period: rate && (rate.period ?? 1000),
  });
}

export function addPanic(command: Command, { model, address, alias }: Panic, path: string): void {
  // That one is a feature of the CPU.
  if (model === "hyperv") return;
  if (model !== "isa") unsupported(`${path}/@model`, model);
  if (address && address.type !== "isa") unsupported(`${path}/address/@type`, address.type);
  command.device("pvpanic", { id: alias, ioport: address?.iobase });
}

export function addWatchdog(command: Command, watchdog: Watchdog, path: string): void {
  const { model, action } = watchdog;
  if (action === "dump") unsupported(`${path}/@action`, action);
  // The chipset has this one, and by default does not let it act.
  if (model === "itco" && command.chipset === "q35") command.add("-global", "ICH9-LPC.noreboot=off");
  else
    command.device(
      choose({ i6300esb: model, ib700: model }, model, `${path}/@model`),
      placed(command, watchdog, path),
    );
  command.list("-action", undefined, { watchdog: action });
}

export function addVsock(command: Command, vsock: Vsock, path: string): void {
  const driver = virtioDevice("vhost-vsock", vsock.model, `${path}/@model`);
  command.device(driver, { ...placed(command, vsock, path), ...command.plan.wiring.vsock(vsock) });
}

/** It must come before the devices that are behind it. */
export function addIommu(command: Command, { model, driver, alias }: Iommu, path: string): void {
  if (model !== "intel" || command.chipset !== "q35") unsupported(`${path}/@model on this machine`, model);
  const onOff = (on: boolean | undefined): string | undefined =>
    on === undefined ? undefined : on ? "on" : "off";
  command.device("intel-iommu", {
    ...{ id: alias, intremap: onOff(driver?.intremap), eim: onOff(driver?.eim) },
    ...{ "caching-mode": driver?.cachingMode, "device-iotlb": driver?.iotlb, "aw-bits": driver?.addressBits },
  });
}

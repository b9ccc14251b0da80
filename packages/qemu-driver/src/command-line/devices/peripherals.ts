import type { Balloon, Devices, Input, Panic, Rng } from "@virtbus/conf";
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
  if (driver) command.device(driver, placed(command, input, path));
}

export function addAudio(command: Command, { id, type }: Devices["audios"][number], path: string): void {
  if (type !== "none") unsupported(`${path}/@type`, type);
  command.json("-audiodev", { id: `audio${id}`, driver: type });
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
  if (model !== "isa") unsupported(`${path}/@model`, model);
  if (address && address.type !== "isa") unsupported(`${path}/address/@type`, address.type);
  command.device("pvpanic", { id: alias, ioport: address?.iobase });
}

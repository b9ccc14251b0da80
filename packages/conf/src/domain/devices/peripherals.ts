import { oneOf, onOff, string, uint } from "../../xml/scalars.js";
import { attribute, element, fallback, leaf, optional, text, type Value } from "../../xml/schema.js";
import { placement } from "./address.js";

const VIRTIO_MODELS = ["virtio", "virtio-transitional", "virtio-non-transitional"] as const;

export const input = element("input", {
  type: attribute(oneOf("mouse", "tablet", "keyboard", "passthrough", "evdev")),
  bus: optional(attribute(oneOf("ps2", "usb", "virtio", "xen"))),
  ...placement,
});

export const audio = element("audio", { id: attribute(uint), type: attribute(string) });

export const balloon = element("memballoon", {
  model: attribute(oneOf(...VIRTIO_MODELS, "none", "xen")),
  autodeflate: optional(attribute(onOff)),
  freePageReporting: optional(attribute(onOff)),
  /** Seconds between the guest's reports of its memory. */
  statsPeriod: optional(leaf("stats", uint, "period")),
  ...placement,
});

export const rng = element("rng", {
  model: attribute(oneOf(...VIRTIO_MODELS)),
  rate: optional(element("rate", { bytes: attribute(uint), period: optional(attribute(uint)) })),
  backend: element("backend", {
    model: attribute(oneOf("random", "builtin", "egd")),
    path: optional(text(string)),
  }),
  ...placement,
});

export const panic = element("panic", {
  model: fallback(attribute(oneOf("isa", "hyperv", "pseries", "s390", "pvpanic")), "isa"),
  ...placement,
});

export type Input = Value<typeof input>;
export type Balloon = Value<typeof balloon>;
export type Rng = Value<typeof rng>;
export type Panic = Value<typeof panic>;

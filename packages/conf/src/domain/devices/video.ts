import { implied } from "../../xml/document.js";
import { oneOf, uint, yesNo } from "../../xml/scalars.js";
import { attribute, element, fallback, optional, refine, type Value } from "../../xml/schema.js";
import { placement } from "./address.js";
import { virtioOptions } from "./virtio.js";

const videoType = oneOf(
  "vga",
  "cirrus",
  "virtio",
  "qxl",
  "bochs",
  "vmvga",
  "ramfb",
  "none",
  "xen",
  "vbox",
  "gop",
);

/** Sizes are in KiB. */
const model = element("model", {
  type: fallback(attribute(videoType), "cirrus"),
  ram: optional(attribute(uint)),
  vram: optional(attribute(uint)),
  vram64: optional(attribute(uint)),
  vgamem: optional(attribute(uint)),
  heads: optional(attribute(uint)),
  primary: optional(attribute(yesNo)),
  acceleration: optional(
    element("acceleration", { accel3d: optional(attribute(yesNo)), accel2d: optional(attribute(yesNo)) }),
  ),
  resolution: optional(element("resolution", { x: attribute(uint), y: attribute(uint) })),
});

const DEFAULTS: Record<string, Partial<Value<typeof model>>> = {
  vga: { vram: 16384, heads: 1 },
  cirrus: { vram: 16384, heads: 1 },
  vmvga: { vram: 16384, heads: 1 },
  bochs: { vram: 16384, heads: 1 },
  qxl: { ram: 65536, vram: 65536, vgamem: 16384, heads: 1 },
  virtio: { heads: 1 },
  ramfb: { heads: 1 },
};

export const video = element("video", {
  driver: optional(
    element("driver", { name: optional(attribute(oneOf("qemu", "vhostuser"))), ...virtioOptions }),
  ),
  model: implied(refine(model, (given) => ({ ...DEFAULTS[given.type], ...given }))),
  ...placement,
});

export type Video = Value<typeof video>;

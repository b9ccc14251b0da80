import { virtError } from "@virtbus/protocol";
import { toBytes } from "../../units.js";
import { implied } from "../../xml/document.js";
import { oneOf, onOff, string, uint, yesNo } from "../../xml/scalars.js";
import {
  attribute,
  element,
  fallback,
  leaf,
  many,
  optional,
  refine,
  text,
  type Value,
} from "../../xml/schema.js";
import { placement } from "./address.js";
import { backend, completeBackend } from "./character.js";
import { VIRTIO_MODELS, virtioDriver } from "./virtio.js";

const MIB = 1024 * 1024;

export const input = element("input", {
  type: attribute(oneOf("mouse", "tablet", "keyboard", "passthrough", "evdev")),
  bus: optional(attribute(oneOf("ps2", "usb", "virtio", "xen"))),
  model: optional(attribute(oneOf(...VIRTIO_MODELS))),
  driver: virtioDriver,
  /** One of the host's event devices: `evdev` for the type passthrough, and the rest for evdev. */
  source: optional(
    element("source", {
      evdev: optional(attribute(string)),
      dev: optional(attribute(string)),
      grab: optional(attribute(oneOf("all"))),
      grabToggle: optional(attribute(string)),
      repeat: optional(attribute(onOff)),
    }),
  ),
  ...placement,
});

const audioStream = {
  mixingEngine: optional(attribute(yesNo)),
  fixedSettings: optional(attribute(yesNo)),
  dev: optional(attribute(string)),
  name: optional(attribute(string)),
};

export const audio = element("audio", {
  id: attribute(uint),
  type: attribute(string),
  path: optional(attribute(string)),
  serverName: optional(attribute(string)),
  input: optional(element("input", audioStream)),
  output: optional(element("output", audioStream)),
});

export const sound = element("sound", {
  model: attribute(oneOf("ich6", "ich7", "ich9", "ac97", "es1370", "sb16", "pcspk", "usb")),
  codecs: many(element("codec", { type: attribute(oneOf("duplex", "micro", "output")) })),
  audio: optional(leaf("audio", uint, "id")),
  ...placement,
});

export const watchdog = element("watchdog", {
  model: attribute(oneOf("i6300esb", "ib700", "diag288", "itco")),
  action: fallback(
    attribute(oneOf("reset", "shutdown", "poweroff", "pause", "none", "dump", "inject-nmi")),
    "reset",
  ),
  ...placement,
});

export const vsock = element("vsock", {
  model: fallback(attribute(oneOf(...VIRTIO_MODELS)), "virtio"),
  cid: implied(
    refine(
      element("cid", { auto: optional(attribute(yesNo)), address: optional(attribute(uint)) }),
      (given) => ({
        auto: given.address === undefined,
        ...given,
      }),
    ),
  ),
  driver: virtioDriver,
  ...placement,
});

const tpmBackend = element("backend", {
  type: attribute(oneOf("emulator", "passthrough", "external")),
  version: optional(attribute(oneOf("1.2", "2.0"))),
  persistent: optional(attribute(yesNo, "persistent_state")),
  device: optional(leaf("device", string, "path")),
});

export const tpm = element("tpm", {
  model: fallback(attribute(oneOf("tpm-tis", "tpm-crb", "tpm-spapr", "spapr-tpm-proxy")), "tpm-tis"),
  backend: refine(
    tpmBackend,
    (given): Value<typeof tpmBackend> =>
      given.type === "emulator"
        ? { version: "2.0", ...given }
        : { ...(given.type === "passthrough" && { device: "/dev/tpm0" }), ...given },
  ),
  ...placement,
});

export const iommu = element("iommu", {
  model: attribute(oneOf("intel", "smmuv3", "virtio")),
  driver: optional(
    element("driver", {
      intremap: optional(attribute(onOff)),
      cachingMode: optional(attribute(onOff, "caching_mode")),
      eim: optional(attribute(onOff)),
      iotlb: optional(attribute(onOff)),
      addressBits: optional(attribute(uint, "aw_bits")),
    }),
  ),
  ...placement,
});

export const balloon = element("memballoon", {
  model: attribute(oneOf(...VIRTIO_MODELS, "none", "xen")),
  autodeflate: optional(attribute(onOff)),
  freePageReporting: optional(attribute(onOff)),
  /** Seconds between the guest's reports of its memory. */
  statsPeriod: optional(leaf("stats", uint, "period")),
  driver: virtioDriver,
  ...placement,
});

/** A daemon of the model egd is reached as a character device is. */
const rngBackend = element("backend", {
  model: attribute(oneOf("random", "builtin", "egd")),
  path: optional(text(string)),
  ...backend,
  type: optional(backend.type),
});

export const rng = element("rng", {
  model: attribute(oneOf(...VIRTIO_MODELS)),
  rate: optional(element("rate", { bytes: attribute(uint), period: optional(attribute(uint)) })),
  backend: refine(rngBackend, (given, path) =>
    given.model === "egd" ? completeBackend({ ...given, type: given.type ?? "pty" }, path) : given,
  ),
  driver: virtioDriver,
  ...placement,
});

export const panic = element("panic", {
  model: fallback(attribute(oneOf("isa", "hyperv", "pseries", "s390", "pvpanic")), "isa"),
  ...placement,
});

export const sharedMemory = element("shmem", {
  name: attribute(string),
  role: optional(attribute(oneOf("master", "peer"))),
  model: fallback(leaf("model", oneOf("ivshmem", "ivshmem-plain", "ivshmem-doorbell"), "type"), "ivshmem"),
  size: optional(
    refine(element("size", { unit: fallback(attribute(string), "B"), amount: text(uint) }), (given) => {
      const bytes = toBytes(given.amount, given.unit);
      if (bytes < MIB || !Number.isInteger(Math.log2(bytes)))
        throw virtError("XML_ERROR", "the size of a shmem must be a power of two, and at least 1 MiB");
      return { ...given, unit: "M", amount: bytes / MIB };
    }),
  ),
  server: optional(element("server", { path: optional(attribute(string)) })),
  msi: optional(
    element("msi", {
      vectors: optional(attribute(uint)),
      ioEventFd: fallback(attribute(onOff, "ioeventfd"), true),
    }),
  ),
  ...placement,
});

export type SharedMemory = Value<typeof sharedMemory>;
export type Input = Value<typeof input>;
export type Balloon = Value<typeof balloon>;
export type Rng = Value<typeof rng>;
export type Panic = Value<typeof panic>;
export type Sound = Value<typeof sound>;
export type Watchdog = Value<typeof watchdog>;
export type Vsock = Value<typeof vsock>;
export type Tpm = Value<typeof tpm>;
export type Iommu = Value<typeof iommu>;

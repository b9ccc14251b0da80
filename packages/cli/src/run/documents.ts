import { AGENT_CHANNEL, formatXml, labelsElement, tag, type XmlElement } from "@virtbus/conf";
import type { BaseImage } from "./image.js";
import type { RunOptions } from "./options.js";

/** All that was decided about a new guest. */
export interface Plan
  extends Pick<RunOptions, "memory" | "cpus" | "publish" | "label" | "kernel" | "initrd" | "append"> {
  name: string;
  uuid: string;
  kvm: boolean;
  pool: string;
  /** A network's name, "user" or "none". */
  network: string;
}

export const diskName = (guest: string): string => `${guest}.qcow2`;
export const seedName = (guest: string): string => `${guest}-seed.iso`;

const text = (name: string, content: string | undefined): XmlElement | undefined =>
  content === undefined ? undefined : tag(name, {}, content);

function disk(pool: string, volume: string, format: string, dev: string, more?: XmlElement): XmlElement {
  return tag("disk", { type: "volume", device: "disk" }, [
    tag("driver", { name: "qemu", type: format }),
    tag("source", { pool, volume }),
    tag("target", { dev, bus: "virtio" }),
    more,
  ]);
}

function networkCard({ network, publish = [] }: Plan): XmlElement | undefined {
  if (network === "none") return undefined;
  const model = tag("model", { type: "virtio" });
  if (network === "user") return tag("interface", { type: "user" }, model);
  const forwards = publish.map(({ address, hostPort, guestPort, protocol }) =>
    tag("portForward", { proto: protocol, address }, tag("range", { start: hostPort, to: guestPort })),
  );
  return tag("interface", { type: "network" }, tag("source", { network }), model, forwards);
}

export function guestDocument(plan: Plan): string {
  const { name, pool, kvm, label } = plan;
  const devices = tag("devices", {}, [
    disk(pool, diskName(name), "qcow2", "vda"),
    // Not a CD, because kernels made for clouds have no driver for one.
    disk(pool, seedName(name), "raw", "vdb", tag("readonly")),
    networkCard(plan),
    tag("console", { type: "pty" }),
    tag("channel", { type: "unix" }, tag("target", { type: "virtio", name: AGENT_CHANNEL })),
    // Some boot loaders stop without a screen. Only the gateway leads to this one.
    tag("graphics", { type: "vnc" }, tag("listen", { type: "none" })),
    tag("video", {}, tag("model", { type: "vga" })),
    tag("rng", { model: "virtio" }, tag("backend", { model: "random" }, "/dev/urandom")),
  ]);
  return formatXml(
    tag("domain", { type: kvm ? "kvm" : "qemu" }, [
      text("name", name),
      text("uuid", plan.uuid),
      label && tag("metadata", {}, labelsElement(new Map(label))),
      tag("memory", { unit: "bytes" }, plan.memory),
      tag("vcpu", {}, plan.cpus),
      tag("os", {}, [
        tag("type", { arch: "x86_64", machine: "q35" }, "hvm"),
        ...[text("kernel", plan.kernel), text("initrd", plan.initrd), text("cmdline", plan.append)],
      ]),
      tag("features", {}, tag("acpi"), tag("apic")),
      // Current distributions need more than QEMU's default CPU has.
      tag("cpu", { mode: kvm ? "host-passthrough" : "maximum" }),
      devices,
    ]),
  );
}

export function volumeDocument(name: string, capacity: number, base?: BaseImage): string {
  return formatXml(
    tag("volume", {}, [
      text("name", name),
      tag("capacity", {}, capacity),
      tag("target", {}, tag("format", { type: base ? "qcow2" : "raw" })),
      base && tag("backingStore", {}, text("path", base.path), tag("format", { type: base.format })),
    ]),
  );
}

export function poolDocument(name: string, path: string): string {
  return formatXml(tag("pool", { type: "dir" }, text("name", name), tag("target", {}, text("path", path))));
}

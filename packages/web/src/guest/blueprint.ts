import type { JsonDefinition, JsonElement, Volume } from "@virtbus/client";

/** All that was decided about a new guest. */
export interface Blueprint {
  name: string;
  memoryMib: number;
  vcpus: number;
  kvm: boolean;
  disk: Volume;
  installer?: Volume;
  card?: { network: string } | "user";
}

function childrenNamed(parents: JsonElement[], name: string): JsonElement[] {
  return parents
    .flatMap((parent) => [parent[name] ?? []].flat())
    .filter((child) => typeof child === "object");
}

/** Whether a host with these capabilities can run an x86-64 guest without emulation. */
export function offersKvm(capabilities: JsonDefinition): boolean {
  const architectures = ["capabilities", "guest", "arch"].reduce(childrenNamed, [capabilities]);
  const own = architectures.filter((arch) => arch["@name"] === "x86_64");
  return childrenNamed(own, "domain").some((domain) => domain["@type"] === "kvm");
}

export function volumeDefinition(name: string, capacity: number, format: string): JsonDefinition {
  return { volume: { name, capacity, allocation: 0, target: { format: { "@type": format } } } };
}

function drive({ pool, name, format }: Volume, device: string, dev: string, bus: string): JsonElement {
  return {
    ...{ "@type": "volume", "@device": device },
    driver: { "@name": "qemu", "@type": format === "qcow2" ? format : "raw" },
    source: { "@pool": pool.name, "@volume": name },
    target: { "@dev": dev, "@bus": bus },
  };
}

export function guestDefinition({
  name,
  memoryMib,
  vcpus,
  kvm,
  disk,
  installer,
  card,
}: Blueprint): JsonDefinition {
  const devices: JsonElement = {
    disk: [
      drive(disk, "disk", "vda", "virtio"),
      ...(installer ? [drive(installer, "cdrom", "sda", "sata")] : []),
    ],
    interface: card && {
      ...(card === "user"
        ? { "@type": "user" }
        : { "@type": "network", source: { "@network": card.network } }),
      model: { "@type": "virtio" },
    },
    console: { "@type": "pty" },
    channel: { "@type": "unix", target: { "@type": "virtio", "@name": "org.qemu.guest_agent.0" } },
    // Without a tablet, the guest's pointer drifts from the browser's.
    input: { "@type": "tablet", "@bus": "usb" },
    graphics: { "@type": "vnc", listen: { "@type": "none" } },
    video: { model: { "@type": "vga" } },
    rng: { "@model": "virtio", backend: { "@model": "random", "#text": "/dev/urandom" } },
  };
  return {
    domain: {
      ...{ "@type": kvm ? "kvm" : "qemu", name, memory: { "@unit": "MiB", "#text": memoryMib }, vcpu: vcpus },
      os: {
        type: { "@arch": "x86_64", "@machine": "q35", "#text": "hvm" },
        // The installer boots for as long as the disk is empty.
        boot: [{ "@dev": "hd" }, { "@dev": "cdrom" }],
      },
      features: { acpi: {}, apic: {} },
      cpu: { "@mode": kvm ? "host-passthrough" : "maximum" },
      devices,
    },
  };
}

import { virtError } from "@virtbus/protocol";
import type { PciAddress } from "../devices/address.js";

/** What kind of slot a device wants. */
export type Plug = "pci" | "pcie" | "root-port" | "pci-bridge" | "pcie-bridge" | "switch-port" | "integrated";

interface BusKind {
  firstSlot: number;
  lastSlot: number;
  /** What is put here when it has no address. With one, a device may be anywhere. */
  takes: Plug[];
  /** The slot that the controller itself wants, and QEMU's name for it. Roots have neither. */
  plug?: Plug;
  device?: string;
}

const CONVENTIONAL: Pick<BusKind, "firstSlot" | "lastSlot" | "takes"> = {
  firstSlot: 1,
  lastSlot: 31,
  takes: ["pci", "pci-bridge"],
};
const EXPRESS_PORT: typeof CONVENTIONAL = { firstSlot: 0, lastSlot: 0, takes: ["pcie", "pcie-bridge"] };
const OPEN = { firstSlot: 0, lastSlot: 31 };

/** By the model of the controller that provides the bus. */
const BUS_KINDS: Record<string, BusKind> = {
  "pci-root": { ...CONVENTIONAL, takes: ["pci", "pci-bridge", "integrated"] },
  "pcie-root": { ...CONVENTIONAL, takes: ["root-port", "integrated"] },
  "pci-bridge": { ...CONVENTIONAL, plug: "pci-bridge", device: "pci-bridge" },
  "pcie-to-pci-bridge": { ...CONVENTIONAL, plug: "pcie-bridge", device: "pcie-pci-bridge" },
  "dmi-to-pci-bridge": { ...OPEN, takes: ["pci-bridge"], plug: "integrated", device: "i82801b11-bridge" },
  "pcie-root-port": { ...EXPRESS_PORT, plug: "root-port", device: "pcie-root-port" },
  "pcie-switch-upstream-port": {
    ...OPEN,
    takes: ["switch-port"],
    plug: "pcie-bridge",
    device: "x3130-upstream",
  },
  "pcie-switch-downstream-port": { ...EXPRESS_PORT, plug: "switch-port", device: "xio3130-downstream" },
  "pci-expander-bus": { ...OPEN, takes: [], plug: "integrated", device: "pxb" },
  "pcie-expander-bus": { ...OPEN, takes: [], plug: "integrated", device: "pxb-pcie" },
};

export function busKind(model: string | undefined): BusKind {
  const kind = Object.hasOwn(BUS_KINDS, model ?? "") ? BUS_KINDS[model ?? ""] : undefined;
  if (!kind) throw virtError("XML_ERROR", `Unknown model '${model ?? ""}' for a PCI controller`);
  return kind;
}

export function pciAddress(bus: number, slot: number, fn = 0): PciAddress {
  return { type: "pci", domain: 0, bus, slot, function: fn };
}

export function formatPciAddress({ domain, bus, slot, function: fn }: PciAddress): string {
  const digits = (value: number, count: number): string => value.toString(16).padStart(count, "0");
  return `${digits(domain, 4)}:${digits(bus, 2)}:${digits(slot, 2)}.${fn}`;
}

interface Slot {
  functions: Set<number>;
  /** It holds only root ports, so it may take more. */
  rootPorts: boolean;
}

/** Which slots and functions of a machine's PCI buses are taken. */
export class PciBuses {
  readonly #slots = new Map<string, Slot>();
  /** The buses that have no room for a kind of device. Nothing is given back, so that stays true. */
  readonly #full = new Map<Plug, Set<number>>();

  /** The model of each bus, by its index. The caller may add to it. */
  constructor(readonly models: string[]) {}

  isFree(bus: number, slot: number): boolean {
    return !this.#slots.has(`${bus} ${slot}`);
  }

  functionsAt({ bus, slot }: PciAddress): number {
    return this.#slots.get(`${bus} ${slot}`)?.functions.size ?? 0;
  }

  reserve(address: PciAddress, plug?: Plug): PciAddress {
    const { firstSlot, lastSlot } = busKind(this.models[address.bus]);
    const invalid = (rule: string): never => {
      throw virtError("XML_ERROR", `Invalid PCI address ${formatPciAddress(address)}. ${rule}`);
    };
    if (address.domain !== 0) invalid("Only PCI domain 0 is available");
    if (address.slot < firstSlot) invalid(`slot must be >= ${firstSlot}`);
    if (address.slot > lastSlot) invalid(`slot must be <= ${lastSlot}`);
    const key = `${address.bus} ${address.slot}`;
    const slot = this.#slots.get(key) ?? { functions: new Set(), rootPorts: true };
    if (slot.functions.has(address.function)) {
      throw virtError("XML_ERROR", `Attempted double use of PCI Address ${formatPciAddress(address)}`);
    }
    this.#slots.set(key, {
      functions: slot.functions.add(address.function),
      rootPorts: slot.rootPorts && plug === "root-port",
    });
    return address;
  }

  /** The lowest free place on a bus before `below`. Root ports are packed eight to a slot. */
  find(plug: Plug, below: number = this.models.length, except: number[] = []): PciAddress | undefined {
    const full = this.#full.get(plug) ?? new Set();
    this.#full.set(plug, full);
    for (let bus = 0; bus < Math.min(below, this.models.length); bus++) {
      if (full.has(bus) || except.includes(bus)) continue;
      const { firstSlot, lastSlot, takes } = busKind(this.models[bus]);
      for (let number = firstSlot; number <= lastSlot && takes.includes(plug); number++) {
        const slot = this.#slots.get(`${bus} ${number}`);
        if (!slot) return pciAddress(bus, number);
        if (plug !== "root-port" || !slot.rootPorts) continue;
        const fn = [0, 1, 2, 3, 4, 5, 6, 7].find((candidate) => !slot.functions.has(candidate));
        if (fn !== undefined) return pciAddress(bus, number, fn);
      }
      full.add(bus);
    }
    return undefined;
  }
}

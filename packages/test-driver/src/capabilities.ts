import { firstVcpus, formatCapabilities, formatDomainCapabilities } from "@virtbus/conf";
import { Capabilities, type Handlers } from "@virtbus/protocol";
import { chooseMachine, EMULATOR, HOST_ARCH, MACHINES, MAX_VCPUS } from "./machines.js";
import type { SimulatedHost } from "./node.js";

/** 0.0.2, as libvirt's test driver reports. */
const VERSION = 2n;

/** Some of what can be simulated, for tools that choose from a list. */
const DEVICES = {
  disk: {
    diskDevice: ["disk", "cdrom", "floppy", "lun"],
    bus: ["ide", "fdc", "scsi", "virtio", "usb", "sata"],
  },
  graphics: { type: ["vnc", "spice"] },
  video: { modelType: ["vga", "cirrus", "qxl", "virtio", "bochs", "none"] },
  rng: { model: ["virtio"], backendModel: ["random", "builtin"] },
  tpm: { model: ["tpm-tis", "tpm-crb"], backendModel: ["emulator"] },
};

const { connectGetCPUModelNames: _, ...calls } = Capabilities;
export const CAPABILITY_CALLS = calls;

export function capabilityHandlers(
  { cpus, memoryKib }: SimulatedHost,
  uuid: string,
): Handlers<typeof CAPABILITY_CALLS, unknown> {
  return {
    connectGetType: () => ({ text: "TEST" }),
    connectGetVersion: () => ({ version: VERSION }),
    connectGetMaxVcpus: () => ({ count: MAX_VCPUS }),

    connectGetCapabilities() {
      const cores = firstVcpus(cpus).map((id) => ({ id, socket: 0, core: id, siblings: String(id) }));
      const host = {
        ...{
          uuid,
          arch: HOST_ARCH,
          cpuModel: undefined,
          vendor: undefined,
          sleepStates: [],
          hasIommu: false,
        },
        ...{ sockets: 1, cores: cpus, threads: 1, cells: [{ id: 0, memoryKib, cpus: cores }] },
      };
      const guests = [...MACHINES].map(([arch, names]) => ({
        ...{ arch, wordSize: arch === "i686" ? 32 : 64, emulator: EMULATOR },
        machines: names.map((name) => ({ name, maxCpus: MAX_VCPUS })),
        // Tools would prefer the other types that it takes.
        domainTypes: ["test"],
      }));
      return { xml: formatCapabilities(host, guests) };
    },

    connectGetDomainCapabilities({ emulator = EMULATOR, ...wanted }) {
      const { type, arch, machine } = chooseMachine(wanted);
      return {
        xml: formatDomainCapabilities({
          ...{ emulator, domainType: type, arch, machine, maxVcpus: MAX_VCPUS, devices: DEVICES },
          ...{ hostPassthrough: true, hostModel: undefined, cpuModels: [] },
          firmware: [{ code: "/guest/firmware/OVMF_CODE.fd", secure: false }],
        }),
      };
    },
  };
}

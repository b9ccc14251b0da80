import {
  chipsetOf,
  formatCapabilities,
  formatDomainCapabilities,
  type GuestSupport,
  VIRTIO_MODELS,
} from "@virtbus/conf";
import { describeMachineAndPages, findProgram } from "@virtbus/host";
import { type Capabilities, type Handlers, virtError, type XmlReply } from "@virtbus/protocol";
import { CHANNEL_TYPES } from "../command-line/devices/character.js";
import { DISK_BUSES, DISK_DEVICES } from "../command-line/devices/disk.js";
import { GRAPHICS_TYPES, VIDEO_MODELS } from "../command-line/devices/display.js";
import { RNG_BACKENDS } from "../command-line/devices/peripherals.js";
import { acceleratorOf, type Emulator, findMachine } from "../emulators/emulator.js";
import { findEmulator, RUNNABLE_ARCHES } from "../emulators/emulators.js";
import { hostModelCpu } from "../emulators/host-model.js";
import { installedFirmware } from "../firmware/descriptors.js";
import type { Qemu } from "../hypervisor.js";
import { hostDeviceSupport } from "../passthrough/support.js";

const bestType = ({ kvm }: Emulator): string => (kvm ? "kvm" : "qemu");

/** Clients choose from this, so it lists only the machines that can be started, and the default first. */
function guestSupport(arch: string, emulator: Emulator): GuestSupport {
  const machines = emulator.machines
    .filter(({ name }) => chipsetOf(name))
    .sort((a, b) => Number(b.isDefault) - Number(a.isDefault))
    .flatMap(({ name, alias, maxCpus }) => [
      { name, maxCpus },
      ...(alias ? [{ name: alias, canonical: name, maxCpus }] : []),
    ]);
  const domainTypes = emulator.kvm ? ["qemu", "kvm"] : ["qemu"];
  return { arch, wordSize: arch === "i686" ? 32 : 64, emulator: emulator.path, machines, domainTypes };
}

export function capabilityHandlers(
  { emulators, account }: Qemu,
  hostUuid: string,
): Handlers<typeof Capabilities, unknown> {
  /** Calls that wait for a probe share one answer, or they would all be worked out in the same turn. */
  let describing: Promise<XmlReply> | undefined;

  async function describeHost(): Promise<XmlReply> {
    const arches = RUNNABLE_ARCHES.filter(findEmulator);
    const found = await Promise.all(
      arches.map(async (arch) => ({ arch, emulator: await emulators.get(undefined, arch) })),
    );
    const host = {
      ...describeMachineAndPages(),
      uuid: hostUuid,
      cpuModel: found[0]?.emulator.hostCpuModel,
      cpuFeatures: found[0]?.emulator.hostCpuFeatures,
      dacLabel: `+${account.uid}:+${account.gid}`,
    };
    return {
      xml: formatCapabilities(
        host,
        found.map(({ arch, emulator }) => guestSupport(arch, emulator)),
      ),
    };
  }

  return {
    connectGetType: () => ({ text: "QEMU" }),

    connectGetVersion: async () => ({ version: BigInt((await emulators.get(undefined)).version) }),

    async connectGetMaxVcpus({ type }) {
      const emulator = await emulators.get(undefined);
      acceleratorOf(emulator, type?.toLowerCase() ?? bestType(emulator));
      return { count: Math.max(...emulator.machines.map(({ maxCpus }) => maxCpus)) };
    },

    connectGetCapabilities() {
      describing ??= describeHost().finally(() => {
        describing = undefined;
      });
      return describing;
    },

    async connectGetDomainCapabilities(request) {
      const emulator = await emulators.get(request.emulator, request.arch);
      const domainType = request.type ?? bestType(emulator);
      const { cpuModels, hostModel } = acceleratorOf(emulator, domainType);
      const machine = findMachine(emulator, request.machine);
      if (!machine) {
        throw virtError(
          "INVALID_ARG",
          `the machine '${request.machine}' is not supported by emulator '${emulator.path}'`,
        );
      }
      const xml = formatDomainCapabilities({
        emulator: emulator.path,
        domainType,
        machine: machine.name,
        arch: request.arch ?? emulator.arch,
        maxVcpus: machine.maxCpus,
        firmware: (await installedFirmware())
          .filter(({ fits }) => fits(request.arch ?? emulator.arch, machine.name))
          .map(({ code, features }) => ({ code, secure: features.includes("requires-smm") })),
        hostPassthrough: domainType === "kvm",
        hostModel: hostModel && hostModelCpu(hostModel),
        cpuModels,
        devices: {
          disk: {
            diskDevice: DISK_DEVICES,
            bus: DISK_BUSES.filter((bus) => bus !== "ide" || chipsetOf(machine.name) === "i440fx"),
          },
          graphics: { type: GRAPHICS_TYPES },
          video: { modelType: VIDEO_MODELS },
          hostdev: hostDeviceSupport(),
          rng: {
            model: VIRTIO_MODELS,
            backendModel: RNG_BACKENDS,
          },
          filesystem: { driverType: ["path", "virtiofs"] },
          tpm: {
            model: ["tpm-tis", "tpm-crb"],
            backendModel: ["passthrough", ...(findProgram("swtpm") ? ["emulator"] : [])],
            backendVersion: ["1.2", "2.0"],
          },
          redirdev: { bus: ["usb"] },
          channel: { type: CHANNEL_TYPES },
        },
      });
      return { xml };
    },

    async connectGetCPUModelNames({ arch, needResults }) {
      const models = (await emulators.get(undefined, arch)).qemu.cpuModels.map(({ name }) => name);
      return { models: needResults ? models : [], count: models.length };
    },
  };
}

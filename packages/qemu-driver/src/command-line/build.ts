import { chipsetOf, type DeviceList, devicesIn, elementName, queuePairs } from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { RUNNABLE_ARCHES } from "../emulators/emulators.js";
import { addClock } from "./clock.js";
import { Command, type Plan, type Wiring } from "./command.js";
import { addCpu } from "./cpu.js";
import { addControllers } from "./devices/controller.js";
import { addGraphics } from "./devices/display.js";
import { addDevice } from "./devices/kinds.js";
import { addBalloon, addIommu } from "./devices/peripherals.js";
import { addAudio } from "./devices/sound.js";
import { addTables } from "./firmware.js";
import { monitorPath } from "./live-names.js";
import { addBoot, addMachine, addSandbox } from "./machine.js";

export interface CommandLine {
  /** The program first. */
  argv: string[];
  env: Record<string, string>;
}

/** The ones below are the host's. */
export const FIRST_GUEST_CID = 3;

/** Everything by its own path, as someone would run QEMU by hand. */
export const plainWiring: Wiring = {
  file: ({ path }) => path,
  listener: (path) => ({ path }),
  tap: (nic) => ({
    ifname: nic.target?.dev,
    script: "no",
    downscript: "no",
    queues: queuePairs(nic) > 1 ? queuePairs(nic) : undefined,
  }),
  log: (_, { files }) => files[0]?.path,
  secret: () => ({ data: "ENCRYPTED-VALUE", iv: "IV" }),
  keyFile: () => "KEY-FILE",
  vsock: ({ cid }) => ({ "guest-cid": cid.address ?? FIRST_GUEST_CID }),
};

/** An empty command line for the plan's machine. */
export function commandFor(plan: Plan): Command {
  const { arch, machine } = plan.definition.os.type;
  if (!RUNNABLE_ARCHES.includes(arch ?? "")) unsupported("os/type/@arch", arch);
  return new Command(plan, chipsetOf(machine) ?? unsupported("os/type/@machine", machine));
}

/** From a definition to QEMU's command line, with no effects. It refuses whatever it would not honour. */
export function buildCommandLine(plan: Plan): CommandLine {
  const { devices, qemuCommandLine } = plan.definition;
  const command = commandFor(plan);
  addMachine(command);
  addCpu(command);
  addClock(command);
  addBoot(command);
  addTables(command);
  const monitor = plan.wiring.listener(monitorPath(plan.directory));
  command.list("-chardev", "socket", { id: "charmonitor", ...monitor, server: true, wait: false });
  command.list("-mon", undefined, { chardev: "charmonitor", id: "monitor", mode: "control" });
  const addAll = (...lists: DeviceList[]): void => {
    for (const list of lists)
      command.each(elementName(list), devicesIn(devices, list), (_, device, path) =>
        addDevice(command, list, device, path),
      );
  };
  if (devices.iommu) addIommu(command, devices.iommu, "devices/iommu");
  addControllers(command);
  // Channels have their ports given, and consoles take what is left.
  addAll(
    "memories",
    "disks",
    "filesystems",
    "interfaces",
    "smartcards",
    "serials",
    "parallels",
    "channels",
    "consoles",
    "tpms",
    "inputs",
  );
  command.each("graphics", devices.graphics, addGraphics);
  command.each("audio", devices.audios, addAudio);
  addAll("videos", "sounds", "watchdogs", "redirections", "hostDevices");
  if (devices.balloon) addBalloon(command, devices.balloon, "devices/memballoon");
  addAll("rngs", "panics", "sharedMemories", "vsocks");
  command.add(...(qemuCommandLine?.args ?? []).map(({ value }) => value));
  addSandbox(command);
  const ownEnv = Object.fromEntries(
    (qemuCommandLine?.env ?? []).map(({ name, value = "" }) => [name, value]),
  );
  return { argv: [plan.emulator.path, ...command.args], env: { ...command.env, ...ownEnv } };
}

function quoted(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** As a shell would take it. With `multiline`, each option has a line of its own. */
export function formatCommandLine({ argv, env }: CommandLine, multiline = false): string {
  const variables = Object.entries(env).map(([name, value]) => `${quoted(name)}=${quoted(value)}`);
  const words = argv.map((word) => (multiline && word.startsWith("-") ? "\\\n" : "") + quoted(word));
  return [...variables, ...words].join(" ");
}

import { chipsetOf } from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { RUNNABLE_ARCHES } from "../emulators/emulators.js";
import { addClock } from "./clock.js";
import { Command, type Plan, type Wiring } from "./command.js";
import { addCpu } from "./cpu.js";
import { addChannel, addConsole, addSerial } from "./devices/character.js";
import { addControllers } from "./devices/controller.js";
import { addDisk } from "./devices/disk.js";
import { addGraphics, addVideo } from "./devices/display.js";
import { addInterface } from "./devices/interface.js";
import { addAudio, addBalloon, addInput, addPanic, addRng } from "./devices/peripherals.js";
import { monitorPath } from "./live-names.js";
import { addBoot, addMachine, addSandbox } from "./machine.js";

export interface CommandLine {
  /** The program first. */
  argv: string[];
  env: Record<string, string>;
}

/** Everything by its own path, as someone would run QEMU by hand. */
export const plainWiring: Wiring = {
  file: ({ path }) => path,
  listener: (path) => ({ path }),
  tap: ({ target }) => ({ ifname: target?.dev, script: "no", downscript: "no" }),
  log: (_, { files }) => files[0]?.path,
  secret: () => ({ data: "ENCRYPTED-VALUE", iv: "IV" }),
  keyFile: () => "KEY-FILE",
};

/** From a definition to QEMU's command line, with no effects. It refuses whatever it would not honour. */
export function buildCommandLine(plan: Plan): CommandLine {
  const { os, devices, qemuCommandLine } = plan.definition;
  if (!RUNNABLE_ARCHES.includes(os.type.arch ?? "")) unsupported("os/type/@arch", os.type.arch);
  const command = new Command(
    plan,
    chipsetOf(os.type.machine) ?? unsupported("os/type/@machine", os.type.machine),
  );
  addMachine(command);
  addCpu(command);
  addClock(command);
  addBoot(command);
  const monitor = plan.wiring.listener(monitorPath(plan.directory));
  command.list("-chardev", "socket", { id: "charmonitor", ...monitor, server: true, wait: false });
  command.list("-mon", undefined, { chardev: "charmonitor", id: "monitor", mode: "control" });
  addControllers(command);
  command.each("disk", devices.disks, addDisk);
  command.each("interface", devices.interfaces, addInterface);
  command.each("serial", devices.serials, addSerial);
  // Channels have their ports given, and consoles take what is left.
  command.each("channel", devices.channels, addChannel);
  command.each("console", devices.consoles, addConsole);
  command.each("input", devices.inputs, addInput);
  command.each("graphics", devices.graphics, addGraphics);
  command.each("audio", devices.audios, addAudio);
  command.each("video", devices.videos, addVideo);
  if (devices.balloon) addBalloon(command, devices.balloon, "devices/memballoon");
  command.each("rng", devices.rngs, addRng);
  command.each("panic", devices.panics, addPanic);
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

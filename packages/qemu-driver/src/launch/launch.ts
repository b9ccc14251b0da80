import { constants } from "node:fs";
import { hostname } from "node:os";
import type { Logger } from "@virtbus/bus";
import type { DomainDefinition } from "@virtbus/conf";
import {
  // biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
  connectTo,
  Descriptor,
  type ProcessIdentity,
  Rollback,
  requireProgram,
  SYSTEM_PATH,
  spawnDetached,
  type WatchedProcess,
} from "@virtbus/host";
import { cgroupPath, type Launch, type RunLogs, TOKEN_VARIABLE, usableCpus } from "@virtbus/lifecycle";
import { LogSource, virtError } from "@virtbus/protocol";
import { type QemuAccount, unprivileged } from "../account.js";
import { buildCommandLine, type CommandLine, formatCommandLine, plainWiring } from "../command-line/build.js";
import type { Plan } from "../command-line/command.js";
import { assignLiveNames, monitorPath } from "../command-line/live-names.js";
import { resolveHostModel } from "../defaults.js";
import type { Emulator } from "../emulators/emulator.js";
import { hostSysinfoFor } from "../firmware/host-smbios.js";
import { QemuGuest } from "../guest/guest.js";
import { loadMemory } from "../guest/memory-transfer.js";
import type { Images } from "../images/images.js";
import type { HostDevices } from "../passthrough/host-devices.js";
import { lockedMemoryPrefix } from "../passthrough/locked-memory.js";
import { passedDevices } from "../passthrough/wanted.js";
import { Companions } from "./companions.js";
import { Inheritance } from "./couriers.js";
import { explained } from "./file-access.js";
import { firstContact } from "./first-contact.js";
import { HostWiring, Needs } from "./host-wiring.js";
import type { Loans } from "./loans.js";
import { createRunFolder } from "./run-folder.js";
import { chooseSpicePort } from "./spice-ports.js";

export interface LaunchSite {
  emulator: Emulator;
  /** The folder for this run's sockets. */
  directory: string;
  account: QemuAccount;
  loans: Loans;
  hostDevices: HostDevices;
  images: Images;
  /** Where its TPM is kept, if it has one. */
  tpmFolder: string;
  logs: RunLogs;
  log: Logger;
  /** Is told of QEMU's process as soon as there is one. */
  onSpawn(process: ProcessIdentity): void;
}

/** Turns a stored definition into that of one run. */
export function prepareLive(definition: DomainDefinition, emulator: Emulator, directory: string): void {
  const { memory, currentMemory, devices } = definition;
  const whole = currentMemory.kib === memory.kib;
  memory.kib = Math.ceil(memory.kib / 1024) * 1024;
  if (whole) currentMemory.kib = memory.kib;
  resolveHostModel(definition, emulator);
  assignLiveNames(definition, directory);
  for (const { target } of devices.channels) if (target.type === "virtio") target.state = "disconnected";
}

/** Every thread of QEMU inherits the CPUs that it may run on. */
function pinned({ vcpu: { cpuset } }: DomainDefinition): string[] {
  return cpuset === undefined ? [] : [requireProgram("taskset"), "--cpu-list", usableCpus(cpuset).join()];
}

function spawnQemu(
  { argv, env }: CommandLine,
  inherited: number[],
  outputPipe: string,
): WatchedProcess | undefined {
  // QEMU holds both ends, so the pipe keeps what it says while logd is away. When it is full, more is dropped.
  using output = Descriptor.open(outputPipe, constants.O_RDWR | constants.O_NONBLOCK);
  using input = Descriptor.open("/dev/null", "r");
  return spawnDetached(argv, env, [input.fd, output.fd, output.fd, ...inherited]);
}

/** Starts a paused QEMU. What it leaves behind on failure, apart from the process, is for `release`. */
export async function launchQemu(
  { identity, definition, memory, incoming, signal }: Launch,
  site: LaunchSite,
): Promise<QemuGuest> {
  const { emulator, directory, account, logs } = site;
  const resumes = memory !== undefined || incoming;

  prepareLive(definition, emulator, directory);
  using _port = await chooseSpicePort(definition);
  const label = `+${account.uid}:+${account.gid}`;
  definition.securityLabels = definition.securityLabels.filter(
    ({ type, model }) => type !== "dynamic" || model !== "dac",
  );
  definition.securityLabels.push({ type: "dynamic", model: "dac", relabel: true, label, imageLabel: label });

  // The command line is built twice: once to learn what it needs of the host, and once with that in place.
  const needs = new Needs();
  const plan: Plan = {
    definition,
    emulator,
    directory,
    wiring: needs,
    now: new Date(),
    hostSysinfo: hostSysinfoFor(definition),
  };
  const passed = passedDevices(definition.devices);
  // What would be refused is refused before a device is taken from the host.
  if (passed.length > 0) buildCommandLine({ ...plan, wiring: plainWiring });
  await site.hostDevices.claim(identity, passed, resumes ? "restore" : "boot");
  const note = `starting up on ${hostname()} as user ${account.name}\n${formatCommandLine(buildCommandLine(plan), true)}`;
  createRunFolder(directory);
  using companions = new Companions();
  await companions.prepare(definition, directory, site.tpmFolder, account);
  const inheritance = new Inheritance();
  let outputPipe = "";
  await using wiring = new HostWiring(inheritance, {
    ...site,
    token: identity.token,
    accelerated: definition.type === "kvm",
    async openLogs(outputs) {
      const [own = "", ...others] = await logs.open(
        identity,
        [{ source: LogSource.PROCESS, files: [] }, ...outputs],
        note,
      );
      outputPipe = own;
      return others;
    },
  });
  await wiring.provide(needs);
  const { argv, env } = buildCommandLine({ ...plan, wiring });
  argv.push(...inheritance.args, ...(resumes ? ["-incoming", "defer"] : []));
  signal.throwIfAborted();
  await using undo = new Rollback(site.log);
  const socket = await connectTo(monitorPath(directory));
  undo.add(() => socket.destroy());
  const beside = companions.start(outputPipe, identity.token);
  const command = {
    argv: [
      ...lockedMemoryPrefix(definition),
      ...unprivileged(account, [...pinned(definition), ...argv]).flat(),
    ],
    env: { PATH: SYSTEM_PATH, ...env, [TOKEN_VARIABLE]: identity.token },
  };
  const process = spawnQemu(command, inheritance.fds, outputPipe);
  if (process) site.onSpawn(process.identity);
  const guest = process && new QemuGuest(definition, process, socket, directory);
  undo.add(() => guest?.kill());
  const abort = (): void => void guest?.kill();
  signal.addEventListener("abort", abort);
  try {
    // While we hold the listening socket too, QEMU's exit would not end our connection.
    await wiring[Symbol.asyncDispose]();
    signal.throwIfAborted();
    if (!guest) throw virtError("INTERNAL_ERROR", "QEMU could not be started");
    await site.hostDevices.bind(identity, guest.process);
    await guest.limits.begin(cgroupPath(definition, identity.token), beside, site.log);
    await firstContact(guest.monitor, definition);
    await guest.limits.placeThreads();
    if (memory) await loadMemory(guest.monitor, memory);
    guest.noteStart();
    undo.keep();
    return guest;
  } catch (error) {
    signal.throwIfAborted();
    if (guest && !guest.monitor.isClosed) throw error;
    await guest?.kill();
    const text = await logs.lastWords(identity);
    const words = wiring
      .translate(text)
      .replace(/^char device redirected.*\n/gm, "")
      .trim();
    throw virtError(
      "INTERNAL_ERROR",
      `process exited while connecting to monitor: ${await explained(words || "it said nothing", needs.files.values(), account)}`,
    );
  } finally {
    signal.removeEventListener("abort", abort);
  }
}

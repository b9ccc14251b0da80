import { Socket } from "node:net";
import { join } from "node:path";
import type { Logger, ServiceContext } from "@virtbus/bus";
import type { DomainDefinition } from "@virtbus/conf";
import { characterDevices } from "@virtbus/conf";
// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { connectTo, type ProcessIdentity, Rollback, WatchedProcess } from "@virtbus/host";
import {
  checkLabels,
  findStrays,
  type Hypervisor,
  type Launch,
  type RunIdentity,
  RunLogs,
  StuckRuns,
} from "@virtbus/lifecycle";
import { messageOf } from "@virtbus/protocol";
import type { QemuAccount } from "./account.js";
import { JobOutputs } from "./block/outputs.js";
import { buildCommandLine, type CommandLine, plainWiring } from "./command-line/build.js";
import { monitorPath } from "./command-line/live-names.js";
import { completeForQemu, resolveHostModel } from "./defaults.js";
import type { Emulator } from "./emulators/emulator.js";
import { Emulators } from "./emulators/emulators.js";
import { hostSysinfoFor } from "./firmware/host-smbios.js";
import { MachineState } from "./firmware/machine-state.js";
import { QemuGuest } from "./guest/guest.js";
import { Images } from "./images/images.js";
import { hasCompanions } from "./launch/companions.js";
import { launchQemu, prepareLive } from "./launch/launch.js";
import { Loans } from "./launch/loans.js";
import { cgroupOf, removeRunFolder } from "./launch/run-folder.js";
import { HostDevices } from "./passthrough/host-devices.js";

export class Qemu implements Hypervisor<QemuGuest> {
  readonly name: string = "qemu";
  readonly emulators: Emulators;
  readonly images: Images;
  readonly loans: Loans;
  readonly outputs: JobOutputs;
  readonly hostDevices: HostDevices;
  readonly machineState: MachineState;
  readonly logs: RunLogs;
  readonly #log: Logger;
  readonly #runDirectory: string;
  readonly #stuckRuns: StuckRuns;
  /** QEMU's process, by the token of each run that has not been released. */
  readonly #processes = new Map<string, ProcessIdentity>();
  /** The tokens of the runs whose only process this service has watched, and so need not look for. */
  readonly #watched = new Set<string>();

  constructor(
    context: ServiceContext,
    readonly account: QemuAccount,
  ) {
    const { layout, log } = context;
    this.emulators = new Emulators(join(layout.cache, this.name), account, log);
    this.loans = new Loans(join(layout.state, this.name, "loans"), account, log);
    this.outputs = new JobOutputs(join(layout.state, this.name, "outputs"), log);
    this.outputs.beforeRename = (partial, path) => this.loans.expectRename(partial, path);
    this.hostDevices = new HostDevices(context, join(layout.run, this.name, "claimants"), this);
    this.machineState = new MachineState(join(layout.state, this.name));
    this.images = new Images(context.bus);
    this.logs = new RunLogs(this.name, context);
    this.#log = log;
    this.#runDirectory = join(layout.run, this.name);
    this.#stuckRuns = new StuckRuns(join(this.#runDirectory, "stuck"), log, (run) => this.#giveBack(run));
  }

  /** Gives back what runs that are gone still hold. Call it once the guests that run have been adopted. */
  sweep(): void {
    this.loans.sweep((token) => this.#stuckRuns.has(token));
    this.#stuckRuns.resume();
    void this.outputs.releaseStored(({ token }) => this.#processes.has(token));
  }

  emulatorOf({ devices, os }: DomainDefinition): Promise<Emulator> {
    return this.emulators.get(devices.emulator, os.type.arch);
  }

  /** The command line that would run a definition, with nothing of the host touched. */
  async commandLine(given: DomainDefinition): Promise<CommandLine> {
    const [definition, emulator, directory] = [
      structuredClone(given),
      await this.emulatorOf(given),
      this.#folder(given),
    ];
    await this.machineState.selectFirmware(definition);
    prepareLive(definition, emulator, directory);
    return buildCommandLine({
      definition,
      emulator,
      directory,
      wiring: plainWiring,
      now: new Date(),
      hostSysinfo: hostSysinfoFor(definition),
    });
  }

  async complete(definition: DomainDefinition): Promise<void> {
    completeForQemu(definition, await this.emulatorOf(definition));
    this.machineState.nameNvram(definition);
  }

  async check(definition: DomainDefinition): Promise<void> {
    checkLabels(definition, true);
    await this.commandLine(definition);
  }

  async resolveCpu(definition: DomainDefinition): Promise<void> {
    resolveHostModel(definition, await this.emulatorOf(definition));
  }

  async resolveStorage(definition: DomainDefinition): Promise<void> {
    await this.outputs.requireDisksFree(definition);
    await this.images.resolveAll(definition);
  }

  forgetOwnPaths(definition: DomainDefinition): void {
    const isOfRun = (path: string | undefined): boolean =>
      path?.startsWith(`${this.#folder(definition)}/`) ?? false;
    for (const device of characterDevices(definition.devices))
      if (isOfRun(device.source?.path)) device.source = undefined;
    for (const display of definition.devices.graphics) {
      if (isOfRun(display.socket)) display.socket = undefined;
      for (const listen of display.listens) if (isOfRun(listen.socket)) listen.socket = undefined;
    }
    this.machineState.forgetNvram(definition);
  }

  async launch(launch: Launch): Promise<QemuGuest> {
    // Nothing confines a guest beyond its user and QEMU's sandbox, so a label that asks for more is refused.
    checkLabels(launch.definition, true);
    if (!hasCompanions(launch.definition)) this.#watched.add(launch.identity.token);
    this.loans.admit(launch.identity.token);
    await this.machineState.selectFirmware(launch.definition);
    await using undo = new Rollback(this.#log);
    await this.machineState.provideNvram(launch.definition, launch.resetNvram ?? false, undo);
    this.images.noteFormats(launch.definition);
    const guest = await launchQemu(launch, {
      emulator: await this.emulatorOf(launch.definition),
      directory: this.#folder(launch.identity),
      account: this.account,
      loans: this.loans,
      hostDevices: this.hostDevices,
      images: this.images,
      tpmFolder: this.machineState.tpmFolder(launch.identity),
      logs: this.logs,
      log: this.#log,
      onSpawn: (process) => this.#processes.set(launch.identity.token, process),
    });
    undo.keep();
    return guest;
  }

  async adopt(
    identity: RunIdentity,
    definition: DomainDefinition,
    process: ProcessIdentity,
    storedNotes?: unknown,
  ): Promise<QemuGuest | undefined> {
    const notes = await this.outputs.upgrade(identity, storedNotes);
    if (!hasCompanions(definition)) this.#watched.add(identity.token);
    const watched = WatchedProcess.of(process);
    if (!watched) return undefined;
    this.#processes.set(identity.token, process);
    this.loans.admit(identity.token);
    const directory = this.#folder(identity);
    const socket = await connectTo(monitorPath(directory)).catch((error: unknown) => {
      // It still counts as running and can be destroyed. Ending it for this would be our decision to lose its work.
      this.#log.error(`the monitor of '${identity.name}' is out of reach: ${messageOf(error)}`);
      return new Socket().destroy();
    });
    return new QemuGuest(definition, watched, socket, directory, notes);
  }

  async release(identity: RunIdentity, why: string): Promise<void> {
    const { token } = identity;
    const folder = this.#folder(identity);
    const qemu = this.#processes.get(token);
    const strays = this.#watched.delete(token) ? [] : findStrays(identity);
    await this.#stuckRuns.end(identity, qemu ? [qemu, ...strays] : strays, cgroupOf(folder));
    this.#processes.delete(token);
    await this.outputs.release(identity);
    await removeRunFolder(folder);
    await this.logs.close(identity, why);
  }

  disposal(definition: DomainDefinition, flags: number): Promise<() => Promise<void>> {
    return this.machineState.disposal(definition, flags);
  }

  /** The part of a release that must wait until the run's processes have closed their files. */
  async #giveBack(identity: RunIdentity): Promise<void> {
    await this.loans.returnAll(identity.token);
    await this.hostDevices.release(identity);
  }

  #folder({ uuid }: { uuid: string }): string {
    return join(this.#runDirectory, uuid);
  }
}

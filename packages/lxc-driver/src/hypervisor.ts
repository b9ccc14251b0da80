import { join } from "node:path";
import type { ServiceContext } from "@virtbus/bus";
import type { DomainDefinition } from "@virtbus/conf";
import { isPrivileged, type ProcessIdentity, WatchedProcess } from "@virtbus/host";
import {
  type ExitCause,
  findStrays,
  type Hypervisor,
  type Launch,
  type RunIdentity,
  RunLogs,
  StuckRuns,
} from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import { Container, causeOf } from "./container/container.js";
import { waitsAtGate } from "./container/gate.js";
import { completeForLxc } from "./defaults.js";
import { launchContainer } from "./launch.js";
import { checkContainer } from "./plan/checks.js";
import { RunFolder } from "./run-folder.js";
import { Supervisors } from "./supervisor/supervisors.js";
import { MountedVolumes } from "./volumes.js";

export class Lxc implements Hypervisor<Container> {
  readonly name: string = "lxc";
  readonly runsContainers: boolean = true;
  readonly #logs: RunLogs;
  readonly #supervisors: Supervisors;
  readonly #runDirectory: string;
  readonly #stuckRuns: StuckRuns;
  /** By token, the init of each run that runc has finished making, so that none of runc is left to look for. */
  readonly #inits = new Map<string, ProcessIdentity>();

  constructor(private readonly context: ServiceContext) {
    this.#logs = new RunLogs(this.name, context);
    this.#runDirectory = join(context.layout.run, this.name);
    this.#supervisors = new Supervisors(join(context.layout.log, "lxc-supervisor.log"));
    // A container is lent nothing that would have to be given back.
    this.#stuckRuns = new StuckRuns(join(context.layout.run, "lxc-stuck"), context.log, async () => {});
    this.#stuckRuns.resume();
  }

  async complete(definition: DomainDefinition): Promise<void> {
    completeForLxc(definition);
  }

  async check(definition: DomainDefinition): Promise<void> {
    checkContainer(definition);
  }

  anticipate(): void {
    if (isPrivileged()) this.#supervisors.of([]).warmUp();
  }

  /** A container runs on the host's CPU as it is. */
  async resolveCpu(): Promise<void> {}

  async launch(launch: Launch): Promise<Container> {
    checkContainer(launch.definition);
    const site = { folder: this.#folder(launch.identity), logs: this.#logs, supervisors: this.#supervisors };
    const volumes = new MountedVolumes(this.context.bus, this.context.log, launch.identity);
    const container = await launchContainer(launch, { ...site, volumes }).catch(async (error: unknown) => {
      await volumes.release();
      throw error;
    });
    this.#inits.set(launch.identity.token, container.process);
    return container;
  }

  async adopt(
    identity: RunIdentity,
    definition: DomainDefinition,
    process: ProcessIdentity,
  ): Promise<Container | undefined> {
    this.#inits.set(identity.token, process);
    const init = WatchedProcess.of(process);
    if (!init) return undefined;
    const folder = this.#folder(identity);
    const cgroup = folder.cgroup();
    if (cgroup) return new Container(definition, init, folder, cgroup, !waitsAtGate(folder, process.pid));
    init.release();
    throw virtError("INTERNAL_ERROR", `it runs as process ${process.pid}, but ${folder.path} is gone`);
  }

  async exitCause(identity: RunIdentity): Promise<ExitCause | undefined> {
    return causeOf(await this.#folder(identity).end());
  }

  async release(identity: RunIdentity, why: string): Promise<void> {
    const folder = this.#folder(identity);
    const init = this.#inits.get(identity.token);
    await this.#stuckRuns.end(identity, init ? [init] : findStrays(identity), folder.cgroup());
    this.#inits.delete(identity.token);
    folder.remove();
    this.#supervisors.letGo(identity.token);
    await this.#logs.close(identity, why);
  }

  close(): void {
    this.#supervisors.dismiss();
  }

  #folder({ uuid }: RunIdentity): RunFolder {
    return new RunFolder(join(this.#runDirectory, uuid));
  }
}

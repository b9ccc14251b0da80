import { randomUUID } from "node:crypto";
import type { Scratch } from "./files.js";
import { GuestShell } from "./guests.js";
import { execute, PYTHON, Started } from "./processes.js";
import { eventually } from "./waiting.js";

/** libvirt's real clients, pointed at one URI. */
export class Clients {
  constructor(
    readonly uri: string,
    readonly scratch: Scratch,
    /** Where the programs that go on running are noted, for whoever ends them. */
    protected readonly processes: Started[] = [],
  ) {}

  virshArgv(...args: string[]): string[] {
    return ["virsh", "-q", "-c", this.uri, ...args];
  }

  virsh(...args: string[]): Promise<string> {
    return execute(...this.virshArgv(...args));
  }

  /** Runs a virsh command whose first argument is a file of XML. */
  withXml(command: string, xml: string, ...args: string[]): Promise<string> {
    return this.virsh(command, this.scratch.file(`${randomUUID()}.xml`, xml), ...args);
  }

  state(name: string): Promise<string> {
    return this.virsh("domstate", "--reason", name);
  }

  async reaches(name: string, wanted: string): Promise<void> {
    await eventually(async () => {
      const state = await this.state(name);
      if (state !== wanted) throw new Error(`'${name}' is ${state}, not ${wanted}`);
    });
  }

  shell(name: string, ...args: string[]): Promise<GuestShell> {
    return GuestShell.open(["virsh", "-c", this.uri, "console", name, ...args]);
  }

  /** Starts a Python script that has `libvirt` imported, and the URI in `URI`. */
  python(script: string): Started {
    const started = new Started([
      PYTHON,
      "-u",
      "-c",
      `import libvirt, sys\nURI = sys.argv[1]\n${script}`,
      this.uri,
    ]);
    this.processes.push(started);
    return started;
  }
}

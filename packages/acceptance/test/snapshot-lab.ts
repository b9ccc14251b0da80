import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { eventually, execute, type GuestOptions, Started, type Virtbus } from "@virtbus/testkit";
import { DiskLab } from "./disk-lab.js";

/** Shell code for a hook or a wrapper, which kills the virtbus that runs it. */
export const CRASH = "kill -9 $PPID";

/** A domain whose disks each hold one known byte, and the means to make its snapshots' steps fail. */
export class SnapshotLab extends DiskLab {
  /** The domain has a disk for each file. */
  static async define(virtbus: Virtbus, name: string, files = ["a.qcow2"], options: GuestOptions = {}) {
    const lab = new SnapshotLab(virtbus, name);
    const disks = await Promise.all(files.map((file, index) => lab.disk(file, `vd${"abc"[index]}`)));
    await virtbus.define(name, { ...options, devices: disks.join("") + (options.devices ?? "") });
    return lab;
  }

  state() {
    return this.virtbus.state(this.name);
  }

  /** Writes to an image as another program would. */
  async fill(file: string, byte: number) {
    await execute("qemu-io", "-c", `write -P ${byte} 0 64k`, this.path(file));
  }

  /** The first byte of each disk that the domain has now. */
  async bytes(...devs: string[]) {
    const bytes = [];
    for (const dev of devs.length > 0 ? devs : ["vda"])
      bytes.push((await this.content((await this.chain(dev))[0]))[0]);
    return bytes;
  }

  /** The names of the snapshots inside an image. */
  async tags(file = "a.qcow2") {
    const info = JSON.parse(await execute("qemu-img", "info", "-U", "--output=json", this.path(file)));
    return (info.snapshots ?? []).map(({ name }) => name);
  }

  /** Has another program read an image, until the result is disposed of. */
  async reader(file: string) {
    const reader = new Started(["qemu-io", "-r", this.path(file)]);
    await reader.prints(/qemu-io>/);
    return { [Symbol.asyncDispose]: () => reader.output() };
  }

  /** Runs shell code in the domain's next hook for an operation. The hook then removes itself. */
  onHook(operation: string, code: string) {
    const hook = join(this.virtbus.root, "etc/hooks/qemu");
    mkdirSync(join(hook, ".."), { recursive: true });
    rmSync(hook, { force: true });
    const script = `#!/bin/sh\n[ "$1 $2" = '${this.name} ${operation}' ] || exit 0\nrm "$0"\n${code}\n`;
    writeFileSync(hook, script, { mode: 0o755 });
  }

  /** Makes a call during which virtbus is killed, and starts it again after `meanwhile`. */
  async crashes(call: string[], meanwhile = async () => {}) {
    const [command, ...args] = call;
    const outcome = await this.virsh(command, ...args).then(
      () => "it succeeded",
      () => undefined,
    );
    if (outcome) throw new Error(`virtbus was not killed during ${command}: ${outcome}`);
    await this.virtbus.kill();
    await meanwhile();
    await this.virtbus.start("up");
  }

  /** Waits until the domain's folder has these files and no others. */
  async comesToHave(...files: string[]) {
    await eventually(() => {
      if (this.files().join() !== files.join()) throw new Error(`'${this.name}' has ${this.files()}`);
    });
  }
}

import { existsSync } from "node:fs";
import { eventually, Started, type Virtbus } from "@virtbus/testkit";
import { DiskLab, SLOT } from "./disk-lab.js";

export const SECOND_DISK = Buffer.alloc(8 << 20, 2);

export const checkpointXml = (name) =>
  `<domaincheckpoint><name>${name}</name><disks><disk name='vda' checkpoint='bitmap'/></disks></domaincheckpoint>`;

/** A paused guest whose copies and backups can be held half done. Its vda is a.qcow2, and its vdb is on an NBD server. */
export class JobLab extends DiskLab {
  #server: Started;

  static async create(virtbus: Virtbus, name: string) {
    const lab = new JobLab(virtbus, name);
    const socket = virtbus.scratch.file(`${name}.nbd`);
    const served = virtbus.scratch.file(`${name}.raw`, SECOND_DISK);
    lab.#server = new Started(["qemu-nbd", "-t", "-e", "2", "-f", "raw", "-k", socket, served]);
    await eventually(() => existsSync(socket));
    const source = `<source protocol='nbd'><host transport='unix' socket='${socket}'/></source>`;
    await virtbus.define(name, {
      devices: `${await lab.disk("a.qcow2")}<disk type='network'>${source}<target dev='vdb'/></disk>`,
    });
    await lab.start();
    await lab.poke(0, 1, 0, 32 * SLOT);
    return lab;
  }

  start() {
    return this.virsh("start", "--paused");
  }

  /** The files beside the first disk, with "hidden" for each that has no final name. */
  others() {
    return this.files()
      .filter((file) => file !== "a.qcow2")
      .map((file) => (/^\..*\.partial$/.test(file) ? "hidden" : file));
  }

  beginSlowCopy(path = this.path("copy"), ...more: string[]) {
    const slowly = ["--bandwidth", "1", "--bytes", "--buf-size", `${SLOT}`];
    return this.virsh("blockcopy", "vda", path, ...slowly, ...more);
  }

  /** Lets a slow copy go on at full speed. */
  hurryCopy() {
    return this.virsh("blockjob", "vda", "--bandwidth", "0");
  }

  copyIsReady() {
    return eventually(async () => (await this.virsh("dumpxml")).includes("ready='yes'"));
  }

  /** Backs vda up to NAME-a, since a checkpoint if one is given, and vdb to NAME-b. The new checkpoint is NAME. */
  beginBackup(name: string, since?: string, folder = this.folder) {
    const mode = since ? `backupmode='incremental' incremental='${since}'` : "";
    const disks = `<disk name='vda' type='file' ${mode}><target file='${folder}/${name}-a'/></disk>
                   <disk name='vdb' type='file'><target file='${folder}/${name}-b'/></disk>`;
    return this.withXml(
      "backup-begin",
      `<domainbackup><disks>${disks}</disks></domainbackup>`,
      checkpointXml(name),
    );
  }

  /** As `beginBackup`. The first disk's part ends, and the second's crawls until `hurryBackup`. */
  async beginSlowBackup(name: string, since?: string) {
    process.kill(this.#server.pid, "SIGSTOP");
    try {
      await this.beginBackup(name, since);
      await this.#setBackupSpeed(1);
    } finally {
      process.kill(this.#server.pid, "SIGCONT");
    }
    await eventually(async () => (await this.qmp("query-jobs")).length === 1);
  }

  hurryBackup() {
    return this.#setBackupSpeed(0);
  }

  /** Waits for the backup's end, and returns what virsh says of it. */
  async backupEnds() {
    await eventually(async () => /None/.test(await this.virsh("domjobinfo")));
    return this.virsh("domjobinfo", "--completed", "--anystats");
  }

  checkpoints() {
    return this.virsh("checkpoint-list", "--name");
  }

  async qmp(execute: string, args = {}) {
    return JSON.parse(await this.virsh("qemu-monitor-command", JSON.stringify({ execute, arguments: args })))
      .return;
  }

  async [Symbol.asyncDispose]() {
    await this.virsh("destroy").catch(() => {});
    await this.#server.stop("SIGKILL");
  }

  async #setBackupSpeed(speed: number) {
    const { id } = (await this.qmp("query-jobs")).find((job) => job.id.startsWith("backup-vdb"));
    await this.qmp("block-job-set-speed", { device: id, speed });
  }
}

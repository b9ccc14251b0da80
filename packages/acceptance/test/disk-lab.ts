import { mkdirSync, readdirSync, readFileSync } from "node:fs";
import { basename } from "node:path";
import { diskXml, eventually, execute, type Virtbus } from "@virtbus/testkit";

/** Each slot of a disk has a cluster of its own. */
export const SLOT = 65_536;

/** One domain with its images in a folder of their own. */
export class DiskLab {
  readonly folder: string;

  constructor(
    readonly virtbus: Virtbus,
    readonly name: string,
  ) {
    this.folder = virtbus.scratch.file(name);
    mkdirSync(this.folder);
  }

  path(file: string) {
    return `${this.folder}/${file}`;
  }

  files() {
    return readdirSync(this.folder).sort();
  }

  /** Makes an image, and returns the XML of its disk. */
  async disk(file: string, dev = "vda", size = "8M", more = "") {
    const format = file.endsWith(".raw") ? "raw" : "qcow2";
    await execute("qemu-img", "create", "-f", format, this.path(file), size);
    return diskXml(this.path(file), format, dev, more);
  }

  /** Runs a virsh command on the domain. */
  virsh(command: string, ...args: string[]) {
    return this.virtbus.virsh(command, this.name, ...args);
  }

  withXml(command: string, ...documents: string[]) {
    return this.virsh(
      command,
      ...documents.map((xml, index) => this.virtbus.scratch.file(`${this.name}${index}.xml`, xml)),
    );
  }

  /** The names of a disk's files, from the top down. */
  async chain(dev = "vda", ...flags: string[]) {
    const disk = (await this.virsh("dumpxml", ...flags))
      .split("<disk ")
      .find((xml) => xml.includes(`<target dev='${dev}'`));
    return [...disk.split(/<mirror|<target/)[0].matchAll(/<source file='([^']*)'/g)].map(([, path]) =>
      basename(path),
    );
  }

  /** Types into the sample guest. */
  async run(command: string) {
    await using shell = await this.virtbus.shell(this.name);
    return await shell.run(command);
  }

  write(slot: number, text: string, dev = "vda") {
    return this.run(`echo ${text} | dd of=/dev/${dev} bs=${SLOT} seek=${slot} conv=sync,fsync status=none`);
  }

  /** All the text on the disk, as the guest reads it past its cache. */
  async read(...devs: string[]) {
    const each = (devs.length > 0 ? devs : ["vda"]).map(
      (dev) => `dd if=/dev/${dev} bs=${SLOT} count=8 iflag=direct status=none`,
    );
    return this.run(`(${each.join("; ")}) | tr -d '\\0' | xargs`);
  }

  /** Has QEMU write as a guest would, which spares booting one. */
  poke(slot: number, byte: number, index = 0, bytes = SLOT) {
    const io = (command) =>
      `qemu-monitor-command ${this.name} --hmp 'qemu-io -d /machine/peripheral/virtio-disk${index}/virtio-backend "${command}"'`;
    return this.virtbus.virsh(`${io(`write -P ${byte} ${slot * SLOT} ${bytes}`)}; ${io("flush")}`);
  }

  /** An image's content, by way of the backing files that its header names. */
  async content(file: string) {
    const flat = this.virtbus.scratch.file(`${this.name}-${file}.flat`);
    await execute("qemu-img", "convert", "-U", "-O", "raw", this.path(file), flat);
    return readFileSync(flat);
  }

  async text(file: string) {
    return (await this.content(file)).toString().replaceAll("\0", "").trim().split("\n").join(" ");
  }

  /** Starts to print the domain's events. */
  async events() {
    const listener = this.virtbus.python(`
libvirt.virEventRegisterDefaultImpl()
connection = libvirt.open(URI)
domain = connection.lookupByName("${this.name}")
for kind in ("LIFECYCLE", "BLOCK_JOB", "BLOCK_JOB_2", "IO_ERROR_REASON", "BLOCK_THRESHOLD", "TUNABLE", "JOB_COMPLETED"):
    connection.domainEventRegisterAny(domain, getattr(libvirt, "VIR_DOMAIN_EVENT_ID_" + kind), lambda *a: print(a[-1], *a[2:-1]), kind)
print("listening")
while True: libvirt.virEventRunDefaultImpl()`);
    await listener.prints(/listening/);
    return listener;
  }

  jobEnds(dev = "vda") {
    return eventually(async () => (await this.virsh("blockjob", dev, "--raw")) === "");
  }
}

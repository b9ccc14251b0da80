import { once } from "node:events";
import { chmodSync, existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import {
  Clients,
  escapeXml,
  eventually,
  NetworkNamespace,
  processesWith,
  Scratch,
  Virtbus,
} from "@virtbus/testkit";
import { expect } from "vitest";
import { RemoteDaemon } from "../../gateway/dist/migration/remote-daemon.js";

/**
 * A boot sector. It reads a count and the number of its boots from the next sector, once. From then on it keeps
 * both in memory, and writes them back at each tick of the clock.
 */
const COUNTER = Buffer.from(
  [
    "31c0 8ed8 8ec0 fb", // Segments at 0, interrupts on.
    "b80102 bb0080 b90200 30f6 cd13", // Read.
    "66ff060480", // One more boot.
    "66ff060080 b80103 cd13", // Count, and write.
    "f4 ebf3", // Sleep, and again.
  ]
    .join("")
    .replaceAll(" ", ""),
  "hex",
);

export class CounterDisk {
  constructor(readonly path) {}

  static make(path) {
    const image = Buffer.alloc(1024 * 1024);
    COUNTER.copy(image);
    image.writeUInt16LE(0xaa55, 510);
    writeFileSync(path, image, { mode: 0o600 });
    return new CounterDisk(path);
  }

  xml(cache = "none") {
    return `<disk><driver type='raw' cache='${cache}'/><source file='${escapeXml(this.path)}'/><target dev='vda' bus='virtio'/></disk>`;
  }

  read() {
    const image = readFileSync(this.path);
    return { count: image.readUInt32LE(512), boots: image.readUInt32LE(516) };
  }

  /** Waits until a guest is counting on it, and returns how often that has booted. */
  async counts() {
    const { count } = this.read();
    await eventually(() => this.read().count > count + 1);
    return this.read().boots;
  }
}

class Host extends Virtbus {
  constructor(
    network,
    readonly name,
    readonly address,
  ) {
    super(network);
  }

  /** Runs one of the command's own to its end. */
  run(...args) {
    return this.command(...args).output();
  }

  /** Clients of another URI, through this host's gateway. */
  via(uri) {
    return new Clients(
      `${uri}${uri.includes("?") ? "&" : "?"}socket=${this.socket}`,
      this.scratch,
      this.processes,
    );
  }

  async daemon() {
    const socket = connect(this.socket);
    await once(socket, "connect");
    return RemoteDaemon.open(socket, "qemu:///system");
  }

  async up(...options) {
    this.services = await this.start("up", "--http", "off", "--ha-lease", "5", ...options);
    return this.services;
  }

  /** Stops the event loop and every thread of its services, until the result is disposed of. */
  stall() {
    const { pid } = this.services;
    process.kill(pid, "SIGSTOP");
    return { [Symbol.dispose]: () => process.kill(pid, "SIGCONT") };
  }

  get audit() {
    const path = `${this.root}/log/audit.log`;
    return existsSync(path)
      ? readFileSync(path, "utf8")
          .trim()
          .split("\n")
          .map((line) => JSON.parse(line))
      : [];
  }
}

/** Hosts in network namespaces of their own, on one switch, with a folder that all of them see. The first keeps the bus. */
export class Fleet {
  hosts = [];
  storage = new Scratch();

  static create(...names) {
    return Fleet.of(names);
  }

  static async of(names, { ownMounts = false } = {}) {
    const fleet = new Fleet();
    chmodSync(fleet.storage.path, 0o755);
    fleet.switch = await NetworkNamespace.create();
    await fleet.switch.ip(
      "link add name switch type bridge",
      "address add 198.51.100.100/24 dev switch",
      "link set dev switch up",
    );
    for (const [at, name] of names.entries()) {
      const host = new Host(
        await NetworkNamespace.create(...(ownMounts ? ["--mount"] : [])),
        name,
        `198.51.100.${at + 1}`,
      );
      fleet.hosts.push(host);
      await host.network.connect(fleet.switch, `to-${name}`, [`${host.address}/24`], []);
      await fleet.heal(host);
    }
    const [first, ...others] = fleet.hosts;
    await first.up("--host", first.name, "--bus-listen", first.address);
    await Promise.all(
      others.map(async (host) =>
        host.up("--host", host.name, "--join", await first.run("cluster", "invite")),
      ),
    );
    return fleet;
  }

  /** Packets vanish, and no link goes down to say so. */
  cut({ name }) {
    return this.switch.ip(`link set dev to-${name} nomaster`);
  }

  heal({ name }) {
    return this.switch.ip(`link set dev to-${name} master switch`);
  }

  /** Until every host hears every other. */
  async whole() {
    for (const host of this.hosts)
      await eventually(async () => !/silent/.test(await host.run("host", "list")));
  }

  /** Other tests have guests of the same names. */
  qemusOf(name) {
    const inode = (path) => {
      try {
        return statSync(path).ino;
      } catch {
        // It has just ended.
        return undefined;
      }
    };
    const ours = this.hosts.map(({ network }) => inode(network.path));
    return processesWith(`-name\0guest=${name},`).filter((pid) =>
      ours.includes(inode(`/proc/${pid}/ns/net`)),
    );
  }

  /** Watches a guest's processes and its disk until it has booted once more. */
  async failsOver(name, disk, strike) {
    const [before, { boots }] = [this.qemusOf(name), disk.read()];
    await strike();
    let [most, last, backwards] = [1, 0, false];
    await eventually(() => {
      const { count } = disk.read();
      [most, backwards, last] = [Math.max(most, this.qemusOf(name).length), backwards || count < last, count];
      return disk.read().boots > boots;
    });
    expect({ most, backwards, boots: await disk.counts() }).toEqual({
      most: 1,
      backwards: false,
      boots: boots + 1,
    });
    expect(this.qemusOf(name)).not.toEqual(before);
  }

  /** Until the host's renewer has reached the fleet's bus. */
  renewing(host) {
    return eventually(async () => {
      const connections = await host.network.run("ss", "--tcp", "--processes", "state", "established");
      return this.renewersOf(host).some((pid) => connections.includes(`pid=${pid},`));
    });
  }

  renewersOf({ root }) {
    const ofHost = processesWith(`${root}/`);
    return processesWith("lease-renewer.mjs\0").filter((pid) => ofHost.includes(pid));
  }

  disk(name) {
    return CounterDisk.make(this.storage.file(`${name}.img`));
  }

  async [Symbol.asyncDispose]() {
    for (const host of this.hosts) await host.kill();
    for (const part of [...this.hosts, ...this.hosts.map(({ network }) => network), this.switch])
      await part[Symbol.asyncDispose]();
    this.storage[Symbol.dispose]();
  }
}

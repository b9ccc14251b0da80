import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { Connection, Program, XdrWriter } from "@virtbus/protocol";
import { Virtbus } from "@virtbus/testkit";
import { expect } from "vitest";

const LONGEST_DELAY_MS = 250;

/**
 * Reads from the replica and from a driver in turn, until its input ends. Besides the time on the clock, it notes how
 * long the daemon's event loop ran during each read, which other programs on the machine do not change.
 */
const READER = `
import json, select, time
def ran(): return int(open("/proc/%d/task/%d/schedstat" % (PID, PID)).read().split()[0]) / 1e6
conn = libvirt.openReadOnly(URI)
dom = conn.lookupByName("bystander")
print("reading")
clock = loop = reads = 0
while not select.select([sys.stdin], [], [], 0.002)[0]:
    for read in (dom.XMLDesc, dom.vcpusFlags):
        began, before = time.monotonic(), ran()
        read()
        clock, loop = max(clock, (time.monotonic() - began) * 1000), max(loop, ran() - before)
        reads += 1
print(json.dumps({"clockMs": round(clock), "loopMs": round(loop), "reads": reads}))`;

/** A virtbus of its own for one load, with a second client that measures what the load does to its reads. */
export class Bystander {
  readonly virtbus = new Virtbus();
  pid: number;

  static async up(): Promise<Bystander> {
    const lab = new Bystander();
    lab.pid = (await lab.virtbus.start("up", "--http", "127.0.0.1:0")).pid;
    await lab.virtbus.define("bystander");
    return lab;
  }

  /** Runs the load, prints the figures, and holds them to the bounds. */
  async during(name: string, mostMib: number, load: () => Promise<unknown>): Promise<void> {
    const reader = this.virtbus.python(`PID = ${this.pid}\n${READER}`);
    await reader.prints(/reading\n/);
    // This resets the peak to the present size.
    writeFileSync(`/proc/${this.pid}/clear_refs`, "5");
    const before = this.#peakMib();
    await load();
    const { clockMs, loopMs, reads } = JSON.parse((await reader.output()).split("\n").at(-1));
    const grownMib = this.#peakMib() - before;
    console.log(
      `${name}: slowest of ${reads} reads ${clockMs} ms, event loop ${loopMs} ms, peak memory +${grownMib} MiB`,
    );
    expect.soft(loopMs, name).toBeLessThanOrEqual(LONGEST_DELAY_MS);
    expect.soft(grownMib, name).toBeLessThanOrEqual(mostMib);
  }

  /** The answers to calls that are sent at once on each of some connections: "ok", or the error's message. */
  async burst(connections: number, packets: Buffer[], socket = this.virtbus.socket): Promise<Set<string>> {
    const answers = new Set<string>();
    const one = async () => {
      using client = await Pipeline.open(socket);
      await client.exchange(packets, answers);
    };
    await Promise.all(Array.from({ length: connections }, one));
    return answers;
  }

  #peakMib(): number {
    const kib = readFileSync(`/proc/${this.pid}/status`, "utf8").match(/^VmHWM:\s*(\d+)/m)[1];
    return Math.round(kib / 1024);
  }

  [Symbol.asyncDispose]() {
    return this.virtbus[Symbol.asyncDispose]();
  }
}

export function packetOf(call, request): Buffer {
  const writer = new XdrWriter();
  for (const word of [0, Program[call.program], 1, call.procedure, 0, 1, 0]) writer.uint32(word);
  call.request.writeXdr(writer, request);
  const packet = writer.finish();
  packet.writeUInt32BE(packet.length);
  return packet;
}

/** A client that sends without waiting for replies, which libvirt's own does only from threads. */
export class Pipeline {
  constructor(readonly socket) {}

  static async open(path: string): Promise<Pipeline> {
    const client = new Pipeline(connect(path).on("error", () => {}));
    await once(client.socket, "connect");
    await client.exchange([packetOf(Connection.connectOpen, { uri: "qemu:///system", flags: 0 })]);
    return client;
  }

  /** Resolves when each packet has its reply. From then on the client reads nothing. */
  exchange(packets: Buffer[], answers = new Set<string>()): Promise<void> {
    for (const packet of packets) this.socket.write(packet);
    return this.read(packets.length, answers);
  }

  read(count: number, answers = new Set<string>()): Promise<void> {
    let left = count;
    let head = Buffer.alloc(0);
    let skipping = 0;
    return new Promise((resolve, reject) => {
      const onData = (chunk) => {
        head = Buffer.concat([head, chunk]);
        for (;;) {
          const skipped = Math.min(skipping, head.length);
          skipping -= skipped;
          head = head.subarray(skipped);
          if (head.length < 28 || head.length < Math.min(head.readUInt32BE(), 1024)) break;
          skipping = head.readUInt32BE();
          const failed = head.readUInt32BE(24) !== 0;
          answers.add(failed ? head.toString("utf8", 44, 44 + Math.min(head.readUInt32BE(40), 200)) : "ok");
          left--;
        }
        if (left > 0 || skipping > 0) return;
        this.socket.off("data", onData).pause();
        resolve();
      };
      this.socket.on("data", onData).once("close", () => reject(new Error("the client was dropped")));
      this.socket.resume();
    });
  }

  [Symbol.dispose]() {
    this.socket.destroy();
  }
}

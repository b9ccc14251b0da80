import fc from "fast-check";
import { expect, test } from "vitest";
import { ByteQueue } from "../src/byte-queue.js";
import { RecentMap } from "../src/recent-map.js";
import { Scheduler, SLICE_MS } from "../src/scheduler.js";

/** An event loop whose clock moves only by the work that runs on it, and by idling until a timer. */
class SimulatedLoop {
  now = 0;
  idle = 0;
  /** The names of the work that ran, with "poll" wherever the sockets would be read. */
  log = [];
  began = new Map();
  onPoll = () => {};
  #ticks = [];
  #polls = [];
  #timers = [];
  scheduler = new Scheduler({
    nowMs: () => this.now,
    cpuMs: () => this.now - this.idle,
    idleMs: () => this.idle,
    afterMicrotasks: (callback) => this.#ticks.push(callback),
    afterPoll: (callback) => this.#polls.push(callback),
    afterDelay: (ms, callback) => this.#timers.push({ at: this.now + ms, callback }),
  });

  add(flow, kind, ms, more = {}) {
    void this.scheduler.turn({ flow, kind, ...more }).then(() => {
      this.log.push(kind);
      this.began.set(kind, this.now);
      this.now += ms;
    });
  }

  async run() {
    this.log = [];
    while (this.#ticks.length + this.#polls.length + this.#timers.length > 0) {
      if (this.#ticks.length > 0) this.#ticks.shift()();
      else if (this.#polls.length > 0) {
        this.log.push("poll");
        this.onPoll();
        this.#polls.shift()();
      } else {
        const { at, callback } = this.#timers.shift();
        this.idle += Math.max(at - this.now, 0);
        this.now = Math.max(at, this.now);
        callback();
      }
      await undefined;
    }
    return this.log.filter((name) => name !== "poll");
  }
}

test("the sockets are read after each slice of a flood, and a flow keeps its order", async () => {
  const loop = new SimulatedLoop();
  const kinds = Array.from({ length: 20 }, (_, index) => `call ${index}`);
  for (const kind of kinds) loop.add("flood", kind, 1);
  expect(await loop.run()).toEqual(kinds);
  const runs = loop.log.join().split("poll");
  expect(Math.max(...runs.map((run) => run.split("call").length - 1))).toBe(SLICE_MS);
});

test("flows with the same work take turns", async () => {
  const loop = new SimulatedLoop();
  for (const flow of "aaabbbccc") loop.add(flow, flow, 20, { bytes: 1 << 16 });
  expect((await loop.run()).join("")).toBe("abcabcabc");
});

test.each([3, 100])("a read waits for one call of %i ms, however many connections have them", async (ms) => {
  const loop = new SimulatedLoop();
  for (let flow = 0; flow < 24 * 4; flow++) loop.add(`client ${flow % 24}`, "slow", ms);
  let polls = 0;
  let asked: number;
  loop.onPoll = () => {
    if (++polls !== 10) return;
    asked = loop.now;
    loop.add("bystander", "read", 0.1);
  };
  await loop.run();
  expect(loop.began.get("read") - asked).toBeLessThanOrEqual(ms);
});

test("a read that was slow once is not taken for heavy", async () => {
  const loop = new SimulatedLoop();
  for (const ms of [0.1, 40]) loop.add("bystander", "read", ms);
  for (let count = 0; count < 2; count++) loop.add("flood", "call", 1);
  await loop.run();
  for (let flow = 0; flow < 200; flow++) loop.add(`client ${flow}`, "call", 1);
  loop.add("bystander", "read", 0.1);
  expect((await loop.run())[0]).toBe("read");
});

test("heavy calls among light ones of their kind still wait for the rest", async () => {
  const loop = new SimulatedLoop();
  for (const ms of [1, 100, 1, 100]) loop.add("client", "mixed", ms);
  await loop.run();
  expect(loop.idle).toBe(50);
});

test("the event loop rests between heavy calls, also of a kind that is only large", async () => {
  const loop = new SimulatedLoop();
  loop.add("a", "first", 100, { bytes: 1 << 20 });
  loop.add("b", "second", 100, { bytes: 1 << 20 });
  await loop.run();
  expect(loop.began.get("second")).toBe(150);
});

test("a heavy call gets its turn while light ones never let the loop idle", async () => {
  const loop = new SimulatedLoop();
  for (const kind of ["first", "second"]) loop.add("heavy", kind, 100, { bytes: 1 << 20 });
  for (let count = 0; count < 2000; count++) loop.add("light", "read", 1);
  await loop.run();
  expect(loop.began.get("second") - loop.began.get("first")).toBeLessThan(400);
});

test("a call that has begun goes on before another heavy one begins", async () => {
  const loop = new SimulatedLoop();
  loop.add("a", "parse", 50, { bytes: 1 << 20 });
  loop.add("b", "format", 50, { bytes: 1 << 20, resumes: true });
  expect(await loop.run()).toEqual(["format", "parse"]);
  expect(loop.scheduler.between("format", 1000)).toBeUndefined();
});

test("a queue gives back the bytes that it was given, in few blocks", () => {
  const piece = fc.tuple(fc.constantFrom(0, 1, 7, 900, 20_000), fc.nat(255));
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 30 }), (given) => {
      const pieces = given.map(([length, byte]) => Buffer.alloc(length, byte));
      const queue = new ByteQueue();
      for (const one of pieces) queue.push(one);
      expect(queue.take().equals(Buffer.concat(pieces))).toBe(true);
      expect(queue.length).toBe(0);
    }),
  );
  const queue = new ByteQueue();
  for (let count = 0; count < 100_000; count++) queue.push(Buffer.of(count));
  expect(queue.takeBlocks().length).toBeLessThan(10);
});

test("a map of recent keys stays within its capacity", () => {
  const map = new RecentMap(4);
  for (const key of "abcdef") map.set(key, 1);
  expect([...map.keys()].join("")).toBe("def");
});

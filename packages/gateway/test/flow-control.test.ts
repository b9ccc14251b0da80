import { CpuModels, DomainStatistics, DomainTuning, param, XdrWriter } from "@virtbus/protocol";
import { afterEach, describe, expect, test, vi } from "vitest";
import { MemoryBudget } from "../src/flow-control/memory-budget.js";
import { ReplySizes } from "../src/flow-control/reply-sizes.js";
import { readRequest } from "../src/rpc/request-lists.js";

afterEach(() => vi.useRealTimers());

const isSettled = (promise) =>
  Promise.race([promise.then(() => true), new Promise(setImmediate).then(() => false)]);

describe("a memory budget", () => {
  const budgetOf = () =>
    new MemoryBudget({ perConnection: 4, perAccount: 8, total: 12, stalledLooks: 2 }, "stalled");
  const client = (account) => ({ account, bytesMoved: 0, drop: vi.fn() });

  test.each([
    ["its connection", "a", 1],
    ["its caller", "aa", 0],
    ["all callers", "bbc", 0],
  ])("makes a client wait when %s has no room", async (_, accounts, isSame) => {
    const budget = budgetOf();
    const holders = [...accounts].map(client);
    const held = holders.map((holder) => budget.record(holder, 4));
    const waiting = budget.reserve(isSame ? holders[0] : client("a"), 1);
    expect(await isSettled(waiting)).toBe(false);
    held[0][Symbol.dispose]();
    expect(await isSettled(waiting)).toBe(true);
  });

  test("lets in a message that is larger than all of it, and others past a caller that has no room", async () => {
    const budget = budgetOf();
    (await budget.reserve(client("a"), 100))[Symbol.dispose]();
    await budget.reserve(client("a"), 8);
    expect(await isSettled(budget.reserve(client("a"), 4))).toBe(false);
    expect(await isSettled(budget.reserve(client("b"), 4))).toBe(true);
  });

  test("drops a stalled client only when another connection needs its room", () => {
    const budget = budgetOf();
    const [stalled, slow, served, stranger] = [client("a"), client("a"), client("a"), client("b")];
    for (const holder of [stalled, slow, stranger]) budget.record(holder, 3).awaitsClient = true;
    budget.record(served, 1);
    const look = () => {
      slow.bytesMoved += 65_536;
      budget.dropStalled();
      return [stalled, slow, served, stranger].map(({ drop }) => drop.mock.calls.length);
    };
    void budget.reserve(stalled, 2);
    expect([look(), look(), look()].flat()).not.toContain(1);
    void budget.reserve(client("a"), 2);
    expect(look()).toEqual([1, 0, 0, 0]);
  });
});

test("requests of a new kind wait for the size of the first reply, unless that hangs", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  let now = 0;
  const sizes = new ReplySizes(() => now);
  expect(await sizes.expected("dump")).toBeUndefined();
  const [second, third] = [sizes.expected("dump"), sizes.expected("dump")];
  expect(await isSettled(second)).toBe(false);
  vi.advanceTimersByTime(250);
  expect([await second, await isSettled(third)]).toEqual([undefined, false]);
  sizes.learn("dump", 3000);
  sizes.learn("dump", 5);
  expect(await third).toBe(3000);
  now += 10_000;
  expect(sizes.known("dump")).toBeUndefined();
});

describe("a call's lists", () => {
  const dom = { name: "a", uuid: "0a1b2c3d-4e5f-4a6b-8c7d-9e0f1a2b3c4d", id: 1 };
  const read = (call, field, item, count) => {
    const writer = new XdrWriter();
    call.request.writeXdr(writer, { dom, groups: 0, flags: 0, [field]: Array(count).fill(item) });
    return readRequest(call, writer.finish())[field];
  };

  test.each([
    [CpuModels.connectBaselineCPU, "cpus", "<cpu/>", 256, /at most 256 cpus/],
    [DomainTuning.domainSetMemoryParameters, "params", param.int("a", 1), 2048, /at most 2048 params/],
    [DomainStatistics.connectGetAllDomainStats, "domains", dom, 16, /more than 16 times/],
  ])("are as long as they may be, in $0.name", (call, field, item, limit, refusal) => {
    expect(read(call, field, item, limit)).toHaveLength(limit);
    expect(() => read(call, field, item, limit + 1)).toThrow(refusal);
    expect(() => read(call, field, item, 16_385)).toThrow(/16384 items in all/);
  });
});

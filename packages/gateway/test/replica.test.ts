import { randomUUID } from "node:crypto";
import { Bus, createLogger, locateLocalBus, startLocalBus } from "@virtbus/bus";
import { layoutOf, prepareLayout } from "@virtbus/host";
import { bind, codecOf, DomainReplication } from "@virtbus/protocol";
import { eventually, Scratch } from "@virtbus/testkit";
import { afterAll, expect, test } from "vitest";
import { DomainReplica } from "../src/replica.js";

const scratch = new Scratch();
const layout = layoutOf(scratch.path);
const log = createLogger("silent");
prepareLayout(layout);
const server = await startLocalBus(layout, log);
const bus = await Bus.connect({ locate: () => locateLocalBus(layout), host: randomUUID(), log });
afterAll(async () => {
  await bus.close();
  await server.stop();
  scratch[Symbol.dispose]();
});

/** A driver of one domain that can lose its own messages, which a real bus does too rarely to test by. */
async function lossyDriver() {
  const service = randomUUID();
  const dom = { name: "d", uuid: randomUUID(), id: 1 };
  const driver = { epoch: "first", sequence: 0n, reason: 0, loads: 0, events: [] };
  const position = () => ({ epoch: driver.epoch, sequence: driver.sequence });
  const record = () => ({ dom, reason: driver.reason });
  const listDomainRecords = () => {
    driver.loads++;
    return { position: position(), records: [record()] };
  };
  const responder = await bus.serve(service, {
    origin: 0,
    bindings: bind(DomainReplication, { listDomainRecords }),
  });
  const replica = new DomainReplica(bus.peer(service), 0);
  replica.onEvent(({ lifecycle }) => driver.events.push(lifecycle.detail));
  await replica.current();
  const publish = (change) =>
    bus.publish(service, "changes", codecOf("DomainChange"), { position: position(), events: [], ...change });
  return Object.assign(driver, {
    replica,
    position,
    beat: () => publish({}),
    change(reason, { lost = false } = {}) {
      Object.assign(driver, { reason, sequence: driver.sequence + 1n });
      if (!lost) publish({ record: record(), events: [{ dom, lifecycle: { event: 0, detail: reason } }] });
    },
    async read() {
      await replica.current();
      return replica.named("d").reason;
    },
    async [Symbol.asyncDispose]() {
      replica.close();
      await responder.close();
    },
  });
}

test("changes that come in order need no further asking", async () => {
  await using driver = await lossyDriver();
  for (const reason of [1, 2, 3]) driver.change(reason);
  await eventually(() => driver.events.length === 3);
  expect([await driver.read(), driver.events, driver.loads]).toEqual([3, [1, 2, 3], 1]);
});

test("after a gap it asks again, and the events that did come keep their order", async () => {
  await using driver = await lossyDriver();
  driver.change(1, { lost: true });
  driver.change(2);
  driver.change(3);
  await eventually(() => driver.events.length === 2);
  expect([await driver.read(), driver.events, driver.loads]).toEqual([3, [2, 3], 2]);
});

test("a reply that is ahead of the changes makes the next read ask", async () => {
  await using driver = await lossyDriver();
  driver.change(1, { lost: true });
  driver.replica.catchUp(driver.position());
  expect(await driver.read()).toBe(1);
});

test("a heartbeat shows a lost change or a restart, and silence is not trusted", async () => {
  await using driver = await lossyDriver();
  driver.change(1, { lost: true });
  driver.beat();
  await eventually(() => driver.replica.named("d").reason === 1);
  Object.assign(driver, { epoch: "second", sequence: 0n, reason: 2 });
  driver.beat();
  await eventually(() => driver.replica.named("d").reason === 2);
  driver.change(3, { lost: true });
  await eventually(async () => expect(await driver.read()).toBe(3));
});

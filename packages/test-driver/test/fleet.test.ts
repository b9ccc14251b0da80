import { randomUUID } from "node:crypto";
import { Bus, createLogger, locateLocalBus, startLocalBus } from "@virtbus/bus";
import { domainXml } from "@virtbus/conf";
import { layoutOf, prepareLayout, Rollback } from "@virtbus/host";
import { DomainPower, DomainReplication, Node } from "@virtbus/protocol";
import { Scratch } from "@virtbus/testkit";
import { expect, test } from "vitest";
import { startSimulatedHost } from "../src/index.js";

test("simulated hosts in one process have their own domains and sizes", async () => {
  using scratch = new Scratch();
  const [layout, log] = [layoutOf(scratch.path), createLogger("silent")];
  prepareLayout(layout);
  await using undo = new Rollback(log);
  undo.add((await startLocalBus(layout, log)).stop);
  async function host(settings) {
    const bus = await Bus.connect({ locate: () => locateLocalBus(layout), host: randomUUID(), log });
    undo.add(() => bus.close());
    undo.add((await startSimulatedHost({ bus, layout, log }, settings)).stop);
    return bus.peer("test-driver");
  }
  const recordsOf = async (peer) => (await peer.call(DomainReplication.listDomainRecords, {})).records;

  const one = await host({ domains: 4, prefix: "a&", hostname: "one", memoryKib: 4 * 1024 ** 2, cpus: 3 });
  const other = await host({ domains: 2, prefix: "b" });
  const records = [...(await recordsOf(one)), ...(await recordsOf(other))];
  expect(records.map(({ dom }) => `${dom.name} ${dom.id}`).join()).toBe(
    "a&1 1,a&2 -1,a&3 2,a&4 -1,b1 1,b2 -1",
  );
  expect(new Set(records.map(({ dom }) => dom.uuid)).size).toBe(6);
  const texts = records.map(({ xml, inactiveXml }) => domainXml.parse(inactiveXml ?? xml));
  expect(texts).toMatchObject(records.map(({ dom: { name, uuid } }) => ({ name, uuid })));
  const macs = texts.map(({ devices }) => devices.interfaces[0].mac);
  expect(new Set(macs).size).toBe(6);
  expect(records[0].xml).toContain(macs[0]);
  expect(await one.call(Node.connectGetHostname, {})).toEqual({ text: "one" });
  expect(await one.call(Node.nodeGetInfo, {})).toMatchObject({ cpus: 3, memoryKib: 4194304n });
  expect(await one.call(Node.nodeGetFreeMemory, {})).toEqual({ bytes: 3n << 30n });

  await one.call(DomainPower.domainCreateWithFlags, { dom: records[1].dom, flags: 0 });
  expect(await one.call(Node.nodeGetFreeMemory, {})).toEqual({ bytes: 5n << 29n });
  expect(await recordsOf(other)).toEqual(records.slice(4));
  await expect(host({ domains: 1, prefix: "c", cpus: 0 })).rejects.toThrow(/from 1 to 16384 CPUs, not 0/);
});

import { copyFileSync } from "node:fs";
import { identify } from "@virtbus/host";
import { LockMode } from "@virtbus/protocol";
import { eventually, Scratch, Started } from "@virtbus/testkit";
import fc from "fast-check";
import { expect, test } from "vitest";
import { LockTable } from "../src/lock-table.js";
import { resolveResource } from "../src/resources.js";

const { EXCLUSIVE, SHARED, UNLOCKED } = LockMode;
const owner = (name) => ({ driver: "qemu", name, uuid: name, token: name });
const leases = (mode, ...names) =>
  Promise.all(names.map((name) => resolveResource({ name, lockspace: "", mode })));
const held = (table) =>
  table
    .holders()
    .flatMap(({ owner, resources }) => resources.map(({ name }) => `${owner.name}:${name}`))
    .sort();

async function open(scratch) {
  const table = new LockTable(scratch.file("locks"), "here", console);
  await table.recover();
  return table;
}

test("one resource can be added and given up while the rest stay", async () => {
  using scratch = new Scratch();
  const table = await open(scratch);
  await table.acquire(owner("a"), await leases(EXCLUSIVE, "x"));
  await table.acquire(owner("a"), await leases(EXCLUSIVE, "y"));
  await expect(table.acquire(owner("a"), await leases(EXCLUSIVE, "y"))).rejects.toThrow(
    "domain 'a' on host 'here'",
  );
  await table.release(owner("a"), await leases(EXCLUSIVE, "x"));
  await expect(table.release(owner("a"), await leases(EXCLUSIVE, "y", "x"))).rejects.toThrow(
    "'a' does not hold lease 'x'",
  );
  await table.acquire(owner("b"), await leases(EXCLUSIVE, "x"));
  expect(held(await open(scratch))).toEqual(["a:y", "b:x"]);
});

test("a handover leaves no moment for a third, happens once, and can be taken back until then", async () => {
  using scratch = new Scratch();
  const table = await open(scratch);
  await table.acquire(owner("a"), await leases(EXCLUSIVE, "x"));
  const withdrawn = await table.handOver(owner("a"));
  await table.acquire(owner("a"), [], undefined, withdrawn);
  await expect(table.acquire(owner("b"), [], undefined, withdrawn)).rejects.toThrow("no longer on offer");

  const state = await table.handOver(owner("a"));
  await expect(table.acquire(owner("c"), await leases(EXCLUSIVE, "x"))).rejects.toThrow("domain 'a'");
  copyFileSync(scratch.file("locks/a.json"), scratch.file("before"));
  await table.acquire(owner("b"), await leases(EXCLUSIVE, "y"), undefined, state);
  await expect(table.acquire(owner("a"), [], undefined, state)).rejects.toThrow("no longer on offer");
  expect(held(table)).toEqual(["b:x", "b:y"]);
  // As if lockd had been killed between writing the one and removing the other.
  copyFileSync(scratch.file("before"), scratch.file("locks/a.json"));
  expect(held(await open(scratch))).toEqual(["b:x", "b:y"]);
});

test("locks go with the process that they are bound to", async () => {
  using scratch = new Scratch();
  const [table, guest] = [await open(scratch), new Started(["cat"])];
  await table.acquire(owner("a"), await leases(EXCLUSIVE, "x"));
  await table.bind(owner("a"), identify(guest.pid));
  expect(held(table)).toEqual(["a:x"]);
  await guest.stop();
  await table.acquire(owner("b"), await leases(EXCLUSIVE, "x"));
  await eventually(() => expect(held(table)).toEqual(["b:x"]));
  await table.close();
});

test("whatever is asked, with restarts between, all is granted or nothing, and exactly when nobody is in the way", async () => {
  const wish = fc.uniqueArray(
    fc.tuple(fc.constantFrom("x", "y", "z"), fc.constantFrom(EXCLUSIVE, SHARED, UNLOCKED)),
    { selector: ([name]) => name },
  );
  const step = fc.record({ who: fc.constantFrom("a", "b", "c"), wish, restart: fc.boolean() });
  await fc.assert(
    fc.asyncProperty(fc.array(step, { maxLength: 8 }), async (steps) => {
      using scratch = new Scratch();
      let table = await open(scratch);
      const model = new Map();
      for (const { who, wish, restart } of steps) {
        model.delete(who);
        await table.releaseAll(owner(who));
        const clash = ([name, mode]) =>
          [...model.values()]
            .flat()
            .some(
              ([other, its]) =>
                other === name &&
                mode !== UNLOCKED &&
                its !== UNLOCKED &&
                (mode === EXCLUSIVE || its === EXCLUSIVE),
            );
        if (!wish.some(clash)) model.set(who, wish);
        const wanted = (await Promise.all(wish.map(([name, mode]) => leases(mode, name)))).flat();
        expect(
          await table.acquire(owner(who), wanted).then(
            () => true,
            () => false,
          ),
        ).toBe(model.has(who));
        if (restart) table = await open(scratch);
        expect(held(table)).toEqual(
          [...model].flatMap(([holder, all]) => all.map(([name]) => `${holder}:${name}`)).sort(),
        );
      }
    }),
    { numRuns: 40 },
  );
});

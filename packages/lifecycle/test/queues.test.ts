import { expect, test } from "vitest";
import { Entry, JobQueue, Registry } from "../src/index.js";

function gate() {
  const opener = {};
  const opened = new Promise((resolve) => Object.assign(opener, { open: resolve }));
  return { ...opener, wait: () => opened };
}

class Thing extends Entry {
  defined = false;

  get exists() {
    return this.defined;
  }
}

const things = () =>
  new Registry(
    { noun: "thing", shortNoun: "thing", notFound: "NO_DOMAIN" },
    (name, uuid) => new Thing(name, uuid),
  );
const set = (defined) => async (thing) => void Object.assign(thing, { defined });

test("jobs run in order, past one that fails, and one that waits too long never runs", async () => {
  const [queue, held, ran] = [new JobQueue(), gate(), []];
  const jobs = [
    queue.run("save", held.wait),
    queue.run("fails", () => Promise.reject(new Error("no"))).catch(() => ran.push("failed")),
    queue.run("last", async () => ran.push("last")),
  ];
  await expect(queue.run("impatient", async () => ran.push("impatient"), 1)).rejects.toThrow(
    /state change lock \(held by save\)/,
  );
  held.open();
  await Promise.all(jobs);
  expect(ran.sort()).toEqual(["failed", "last"]);
  expect(queue.busy).toBe(false);
});

test("a name is held while its object comes into being, and freed if it does not", async () => {
  const [registry, held] = [things(), gate()];
  const attempt = registry.introduce({ name: "a", uuid: "1" }, "define", held.wait);
  expect(() => registry.named("a")).toThrow(/no thing with matching name 'a'/);
  expect(() => registry.claim({ name: "a", uuid: "2" })).toThrow(/already exists with uuid 1/);
  held.open();
  await attempt;
  await registry.introduce({ name: "a", uuid: "2" }, "define", set(true));
  expect(registry.named("a").uuid).toBe("2");
});

test("a change behind an undefine finds nothing, and a define behind it revives the object", async () => {
  const [registry, ref] = [things(), { name: "a", uuid: "1" }];
  await registry.introduce(ref, "define", set(true));
  const [, change] = await Promise.allSettled([
    registry.change(ref, "undefine", (thing) => Promise.resolve(thing).then(set(false))),
    registry.change(ref, "start", async () => {}),
    registry.introduce(ref, "define", set(true)),
  ]);
  expect(change.reason.code).toBe(42);
  expect(registry.all()).toHaveLength(1);
});

test("a rename that cannot be stored changes nothing", async () => {
  const registry = things();
  await registry.introduce({ name: "a", uuid: "1" }, "define", set(true));
  await expect(
    registry.rename(registry.named("a"), "b", () => Promise.reject(new Error("full"))),
  ).rejects.toThrow("full");
  expect(registry.named("a").name).toBe("a");
  expect(registry.claim({ name: "b", uuid: "2" }).uuid).toBe("2");
});

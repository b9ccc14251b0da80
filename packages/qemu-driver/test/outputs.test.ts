import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { BlockJobType } from "@virtbus/protocol";
import { Scratch } from "@virtbus/testkit";
import { expect, test } from "vitest";
import { JobOutputs } from "../src/block/outputs.js";

const RUN = { name: "guest", uuid: "6f1c0b1e-0000-4000-8000-000000000001", token: "first" };

/** Each call of `start` stands for a new process, which has only what the last one stored. */
function host(scratch) {
  const folder = scratch.file("targets");
  mkdirSync(folder);
  const log = { warn() {}, error() {} };
  return {
    start: () => new JobOutputs(scratch.file("records"), log),
    path: (name) => `${folder}/${name}`,
    files: () => readdirSync(folder).sort(),
    records: () => readdirSync(scratch.file("records")),
  };
}

const fill = async (partial) => writeFileSync(partial, "data");

test("a start removes the files of runs that are gone, also those with their final names, and no others", async () => {
  using scratch = new Scratch();
  const { start, path, files } = host(scratch);
  const outputs = start();
  const [hidden, ready, running] = [RUN, RUN, { ...RUN, token: "second" }].map((run) => outputs.begin(run));
  await outputs.addFile(hidden, path("hidden"), fill);
  await outputs.addFile(ready, path("ready"), fill);
  await outputs.addFile(running, path("running"), fill);
  await outputs.publish(ready);
  await outputs.publish(running);
  await start().releaseStored(({ token }) => token === "second");
  await expect.poll(files, { timeout: 60_000 }).toEqual(["running"]);
});

test("files get their final names all together or not at all, and replace nothing", async () => {
  using scratch = new Scratch();
  const { start, path, files, records } = host(scratch);
  const outputs = start();
  const id = outputs.begin(RUN);
  for (const name of ["a", "b"]) await outputs.addFile(id, path(name), fill);
  writeFileSync(path("b"), "mine");
  await expect(outputs.finish(id)).rejects.toThrow("another file has appeared");
  await outputs.end(id);
  await expect.poll(records, { timeout: 60_000 }).toEqual([]);
  expect([files(), readFileSync(path("b"), "utf8")]).toEqual([["b"], "mine"]);
});

test("a job that its run's end has overtaken cannot keep its file", async () => {
  using scratch = new Scratch();
  const { start, path } = host(scratch);
  const outputs = start();
  const id = outputs.begin(RUN);
  await outputs.addFile(id, path("copy"), fill);
  const released = outputs.release(RUN);
  await expect(outputs.keep(id)).rejects.toThrow("domain is no longer running");
  await released;
});

test("the targets of jobs that release 2ae10ca began are removed when those are cut short, but not one in a pivot", async () => {
  using scratch = new Scratch();
  const { start, path, files } = host(scratch);
  const job = (type, top, more = {}) => {
    writeFileSync(path(`target${top}`), "data");
    return { id: `job${top}`, disk: `vd${top}`, type, top, created: path(`target${top}`), ...more };
  };
  const stored = {
    jobs: [
      job(BlockJobType.COPY, 1),
      job(BlockJobType.COPY, 2, { ready: true, ending: "pivot" }),
      job(BlockJobType.BACKUP, 3),
      job(BlockJobType.BACKUP, 4),
      job(BlockJobType.COPY, 5, { ready: true }),
    ],
    backup: { xml: "", startedAt: 0, copiedBytes: 0 },
  };
  await start().upgrade(RUN, stored);
  const outputs = start();
  const notes = await outputs.upgrade(RUN, stored);
  expect(outputs.openIn(RUN).sort()).toEqual([
    notes.jobs[0].output,
    notes.jobs[4].output,
    notes.backup.output,
  ]);
  await outputs.finish(notes.jobs[4].output);
  await outputs.release(RUN);
  await expect.poll(files, { timeout: 60_000 }).toEqual(["target2", "target5"]);
});

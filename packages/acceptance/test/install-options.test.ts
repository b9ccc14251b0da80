import { mkdirSync, readFileSync, truncateSync } from "node:fs";
import { execute, fitsSchema, PYTHON, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, expect, test } from "vitest";

const LINES = readFileSync(new URL("install-options.txt", import.meta.url), "utf8").match(/^--.*/gm);
const COMMON =
  "--memory 128 --import --disk $A --network user --virt-type qemu --check all=off --quiet --print-xml";

/** Runs virt-install for each line, in forks of one Python, since loading it takes longer than running it. */
const INSTALL = `
import json, os, sys
sys.path.insert(0, "/usr/share/virt-manager")
from virtinst import OSDB, virtinstall
OSDB.list_os()
for arguments in json.loads(sys.argv[1]):
    if os.fork() == 0:
        sys.argv = ["virt-install", *arguments]
        sys.exit(virtinstall.runcli())
    if os.wait()[1]: sys.exit(1)`;

let virtbus: Virtbus;
let documents: string[];
beforeAll(async () => {
  virtbus = await Virtbus.up();
  const paths = { DIR: virtbus.scratch.file("folder") };
  mkdirSync(paths.DIR);
  for (const name of ["A", "B", "C", "D", "FLASH"]) {
    paths[name] = virtbus.scratch.file(name, "");
    truncateSync(paths[name], (name === "FLASH" ? 64 : 4) << 20);
  }
  const commands = LINES.map((line, number) => [
    ...["--connect", virtbus.uri, "--name", `d${number}`],
    ...`${COMMON} ${line}`.split(" ").map((word) => word.replace(/\$([A-Z]+)/g, (_, name) => paths[name])),
  ]);
  documents = (await execute(PYTHON, "-c", INSTALL, JSON.stringify(commands))).match(
    /<domain .*?<\/domain>/gs,
  );
  expect(documents).toHaveLength(LINES.length);
});
afterAll(() => virtbus[Symbol.asyncDispose]());

test.each(LINES.map((line, number) => [line.slice(0, 80), number]))(
  "%s fits the schema, is stable and starts",
  async (_, number) => {
    const name = `d${number}`;
    const dump = () => virtbus.virsh("dumpxml", "--security-info", name);
    await virtbus.withXml("define", documents[number]);
    const stored = await dump();
    await fitsSchema(stored, "domain");
    await virtbus.withXml("define", stored);
    expect(await dump()).toBe(stored);
    await virtbus.virsh("start", "--paused", name);
    // The schema has no alias for a smartcard, though libvirtd gives it one too.
    await fitsSchema((await dump()).replace("<alias name='smartcard0'/>", ""), "domain");
    await virtbus.virsh("destroy", name);
    expect(await dump()).toBe(stored);
  },
);

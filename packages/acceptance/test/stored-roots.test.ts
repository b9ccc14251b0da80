import { cpSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Virtbus } from "@virtbus/testkit";
import { expect, test } from "vitest";
import { answersOf, storeRoot } from "./stored-root.js";

const ROOTS = join(import.meta.dirname, "stored-roots");

if (process.env.STORE_ROOT) {
  const folder = join(ROOTS, process.env.STORE_ROOT);
  if (existsSync(folder)) throw new Error(`${folder} exists, and a stored root is never changed`);
  await storeRoot(folder);
}

test.each(readdirSync(ROOTS))("the root that %s stored opens whole", async (release) => {
  const { tokens, answers } = JSON.parse(readFileSync(join(ROOTS, release, "expected.json"), "utf8"));
  await using virtbus = new Virtbus();
  cpSync(join(ROOTS, release, "lib"), join(virtbus.root, "lib"), { recursive: true });
  // Its autostart marks are to be read, and not acted on.
  const bootId = readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim();
  for (const kind of ["qemu", "networks", "pools"])
    virtbus.scratch.file(`root/run/${kind}/autostarted`, bootId);
  await virtbus.start("up", "--http", "127.0.0.1:0");

  const questions = { qemu: Object.keys(answers.qemu), lxc: Object.keys(answers.lxc) };
  expect(await answersOf(virtbus, questions)).toEqual(answers);
  await expect(virtbus.virsh("nwfilter-dumpxml", "allow-ipv6")).rejects.toThrow(/no nwfilter/);
  const domains = (token) =>
    fetch(new URL("/v1/domains", virtbus.httpUrl), { headers: { authorization: `Bearer ${token}` } });
  expect((await (await domains(tokens.limited)).json()).items.map(({ name }) => name)).toEqual(["wéb & co"]);
  expect((await domains(tokens.revoked)).status).toBe(401);
  expect(virtbus.log).not.toMatch(/"level":"error"/);
});

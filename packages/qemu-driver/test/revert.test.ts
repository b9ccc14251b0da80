import { domainXml } from "@virtbus/conf";
import { execute, guestXml, Scratch } from "@virtbus/testkit";
import fc from "fast-check";
import { expect, test } from "vitest";
import { countLocks } from "../src/history/image-holders.js";
import { isCoveredBy, readQcow2Layout } from "../src/images/qcow2-layout.js";
import { judgeRevert } from "../src/snapshots/revert-verdict.js";
import { isDispensable } from "../src/snapshots/start-check.js";

test("a revert is only resumed after a crash if no disk has changed, and only kept if all were rolled back", () => {
  const findings = fc.record({
    phase: fc.constantFrom("begun", "applied"),
    overwritten: fc.array(fc.constantFrom("untouched", "replaced", "covered", "written"), { maxLength: 3 }),
    freshChanged: fc.boolean(),
    droppedChanged: fc.boolean(),
  });
  fc.assert(
    fc.property(findings, (found) => {
      const { phase, overwritten, freshChanged, droppedChanged } = found;
      const isIntact = overwritten.every((state) => state === "untouched" || state === "covered");
      const verdict = judgeRevert(found);
      expect(verdict === "resume").toBe(isIntact && !freshChanged && !droppedChanged);
      if (verdict === "keep") expect([phase, overwritten.includes("replaced")]).toEqual(["applied", false]);
    }),
  );
});

test("an image is covered by a snapshot from when that is made or applied until the next write", async () => {
  using scratch = new Scratch();
  const path = scratch.file("a.qcow2");
  const write = (offset) => execute("qemu-io", "-c", `write ${offset} 512`, path);
  const covering = async () => [await isCoveredBy(path, ["one"]), await isCoveredBy(path, ["the other"])];
  await execute("qemu-img", "create", "-f", "qcow2", path, "2G");
  await write(0);
  await execute("qemu-img", "snapshot", "-c", "one", path);
  await write("1G");
  await execute("qemu-img", "snapshot", "-c", "the other", path);
  expect((await readQcow2Layout(path)).snapshots.map(({ name }) => name)).toEqual(["one", "the other"]);
  expect(await covering()).toEqual([false, true]);
  await execute("qemu-img", "snapshot", "-a", "one", path);
  expect(await covering()).toEqual([true, false]);
  await write(0);
  expect(await isCoveredBy(path, ["one", "the other"])).toBe(false);
  expect(await readQcow2Layout(scratch.file("empty", ""))).toBeUndefined();
  expect(await readQcow2Layout(scratch.file("missing"))).toBeUndefined();
});

test("the holders of an image's lock are counted by device, inode and byte", () => {
  const locks = `1: OFDLCK ADVISORY  READ -1 fe:01:77 100 101
2: OFDLCK ADVISORY  READ -1 fe:01:77 201 201
3: OFDLCK ADVISORY  READ -1 fe:01:77 201 203
4: OFDLCK ADVISORY  READ -1 fe:01:777 201 201
5: FLOCK  ADVISORY  WRITE 9 fe:01:77 0 EOF
`;
  expect([101, 201, 204].map((byte) => countLocks(locks, "254:1", 77n, byte))).toEqual([1, 2, 0]);
});

test.each([
  ["/seed.iso", "", "", true],
  ["/cd.iso", "", "/cd.iso", false],
  ["/cd.iso", "startupPolicy='requisite'", "/cd.iso", true],
  ["/cd.iso", "startupPolicy='mandatory'", "", false],
  ["/cd.iso", "", undefined, false],
  ["/boot/virtinst-x1-cloudinit.iso", "", undefined, true],
])(
  "the medium %s %s of a domain that was defined with '%s' may be missing: %s",
  (file, policy, defined, may) => {
    const withMedium = (source) =>
      domainXml.parse(guestXml("g", { devices: `<disk device='cdrom'>${source}<target dev='hdc'/></disk>` }));
    const [disk] = withMedium(`<source file='${file}' ${policy}/>`).devices.disks;
    const persistent =
      defined === undefined ? undefined : withMedium(defined && `<source file='${defined}'/>`);
    expect(isDispensable(disk, persistent)).toBe(may);
  },
);

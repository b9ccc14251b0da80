import { FileHolder, FileRole } from "@virtbus/protocol";
import { expect, test } from "vitest";
import { describeUses, objections } from "../src/guest-needs.js";

const { BACKING, READ_ONLY, WRITABLE } = FileRole;
const { DEFINITION, MANAGED_SAVE, RUN, SNAPSHOT } = FileHolder;
const CHANGES = ["delete", "wipe", "upload", "shrink", "build"];

const file = { entry: "/pool/v", realPath: "/pool/v", identity: "8:1" };
const use = (role, holder, more = {}) => ({
  dom: { name: "a", uuid: "a" },
  hypervisor: "qemu",
  running: false,
  path: "/pool/v",
  links: [],
  identity: "8:1",
  role,
  holder,
  ...more,
});
const running = { running: true };
const other = { dom: { name: "b", uuid: "b" } };
const allowed = (uses, target = file) =>
  CHANGES.filter((change) => objections(uses, target, change).length === 0).join(" ");

test.each([
  ["nobody's file", [use(BACKING, DEFINITION, { path: "/pool/v2", identity: "8:2" })], CHANGES.join(" ")],
  ["a stopped guest's disk", [use(WRITABLE, DEFINITION)], "delete wipe upload shrink"],
  [
    "a stopped guest's disk that its snapshots and save have too",
    [use(WRITABLE, DEFINITION), use(BACKING, SNAPSHOT), use(WRITABLE, MANAGED_SAVE)],
    "delete wipe upload shrink",
  ],
  ["a backing file", [use(BACKING, DEFINITION)], ""],
  ["one guest's disk and another's base", [use(WRITABLE, DEFINITION), use(BACKING, DEFINITION, other)], ""],
  ["a guest's disk and the base of its second", [use(WRITABLE, DEFINITION), use(BACKING, DEFINITION)], ""],
  ["one guest's disk in another's snapshot", [use(WRITABLE, DEFINITION), use(WRITABLE, SNAPSHOT, other)], ""],
  ["a disk that only a managed save has", [use(WRITABLE, MANAGED_SAVE)], ""],
  ["a disk that a running guest has from its next start", [use(WRITABLE, DEFINITION, running)], ""],
  ["a running guest's kernel or seed", [use(READ_ONLY, RUN, running)], "delete"],
  ["a base that is only remembered", [use(BACKING, DEFINITION, { identity: undefined })], ""],
  ["a base that is reached through a bind mount", [use(BACKING, DEFINITION, { path: "/mnt/v" })], ""],
])("%s", (_, uses, expected) => {
  expect(allowed(uses)).toBe(expected);
});

test("a second name can be deleted unless a chain goes through it, and is never written to", () => {
  const base = use(BACKING, DEFINITION);
  const link = { ...file, entry: "/pool/link", otherName: "link target" };
  const hardLink = { ...file, entry: "/pool/twin", realPath: "/pool/twin", otherName: "hard link" };
  expect(allowed([base], link)).toBe("delete");
  expect(allowed([base], hardLink)).toBe("delete");
  expect(allowed([{ ...base, links: ["/pool/link"] }], link)).toBe("");
  expect(allowed([{ ...base, path: "/pool/twin" }], hardLink)).toBe("");
});

test("a folder is needed for what lies in it", () => {
  expect(allowed([use(BACKING, DEFINITION)], { entry: "/pool", realPath: "/pool", identity: "8:9" })).toBe(
    "",
  );
});

test("a refusal names each guest, and the part of it that needs the file", () => {
  const uses = [use(BACKING, DEFINITION), use(WRITABLE, SNAPSHOT, { ...other, snapshot: "s" })];
  expect(describeUses(objections(uses, file, "delete"))).toBe(
    "domain 'a' needs it as a backing file; snapshot 's' of domain 'b' needs it",
  );
});

import { lacksRoot } from "@virtbus/testkit";
import { describe, expect, test } from "vitest";
import { killAtRandom, NOTHING_LOST, strikeSteps } from "../test/fault-suite.js";

describe.skipIf(lacksRoot("the fault suite"))("the fault suite", () => {
  test("services are killed at random points of a mixed workload", async () => {
    expect(await killAtRandom("100")).toMatch(NOTHING_LOST);
  });

  test("the power is cut just after each operation has been acknowledged", async () => {
    expect(await strikeSteps("--fault", "power", "--step", "9999")).toMatch(NOTHING_LOST);
  });

  // Steps at which a promise is easily broken, and which a sample would seldom meet.
  test.each([
    ["internal-create-stopped", "error", "^fsync root/lib/qemu/snapshots$"],
    ["internal-revert-running", "kill", "^mkdir root/run/logd"],
    ["plug", "error", "^rename root/lib/qemu/status"],
    ["plug", "kill", "^rename root/lib/qemu/status"],
    ["unplug", "error", "^rename root/lib/qemu/status"],
    ["destroy", "error", "^unlink root/run/lockd"],
    ["backup-full", "error", "^chown targets"],
    ["older-delete-paused", "power", "^fsync disks/sdb.0"],
    ["volume-resize-raw", "error", "^fsync disks"],
    ["volume-delete", "error", "^fsync disks"],
  ])("%s is struck with '%s' at each step like %s", async (operation, fault, steps) => {
    expect(await strikeSteps(operation, "--fault", fault, "--only", steps)).toMatch(NOTHING_LOST);
  });

  test("a sample of all steps is struck with each kind of fault", async () => {
    expect(await strikeSteps("--every", "10", "--minutes", "4")).toMatch(NOTHING_LOST);
  });
});

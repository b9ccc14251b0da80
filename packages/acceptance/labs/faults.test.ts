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

  test("a sample of all steps is struck with each kind of fault", async () => {
    expect(await strikeSteps("--every", "10", "--minutes", "4")).toMatch(NOTHING_LOST);
  });
});

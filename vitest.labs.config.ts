import { defineConfig } from "vitest/config";
import tests from "./vitest.config.js";

export default defineConfig({
  ...tests,
  test: {
    ...tests.test,
    include: ["packages/acceptance/labs/*.test.ts"],
    testTimeout: 1_800_000,
    // Some labs measure delays, so each has the machine to itself.
    maxWorkers: 1,
    reporters: ["verbose"],
  },
});

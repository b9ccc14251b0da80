import { defineConfig } from "vitest/config";
import { BaseSequencer } from "vitest/node";

/** vitest begins with the largest files. These are small and slow, and would leave a core idle at the end. */
const SLOW =
  /\/(migration|deployment|passthrough|logical-pools|guest-control|snapshot-model|cgroups-v2|interfaces-stacked|backups)\.test/;

class SlowFirst extends BaseSequencer {
  override async sort(files) {
    const rank = ({ moduleId }) => (SLOW.test(moduleId) ? 0 : moduleId.includes("/acceptance/") ? 1 : 2);
    return (await super.sort(files)).sort((one, other) => rank(one) - rank(other));
  }
}

export default defineConfig({
  // Node 20 has no `using`.
  oxc: { target: "node20" },
  test: {
    include: ["packages/*/test/**/*.test.ts"],
    globalSetup: ["packages/testkit/probe.ts"],
    setupFiles: ["packages/testkit/seed.ts"],
    // Guests are emulated, and share two cores with everything else.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    // Twice the cores, since tests also wait.
    maxWorkers: 4,
    sequence: { sequencer: SlowFirst },
    // Built packages are loaded as Node loads them, so that there is one copy of each.
    server: { deps: { external: [/\/packages\/[^/]+\/dist\//] } },
  },
});

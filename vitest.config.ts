import { defineConfig } from "vitest/config";

export default defineConfig({
  // Node 20 has no `using`.
  oxc: { target: "node20" },
  test: {
    include: ["packages/*/test/**/*.test.ts"],
    setupFiles: ["packages/testkit/seed.ts"],
    // Guests are emulated, and share two cores with everything else.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    maxWorkers: 2,
    // Built packages are loaded as Node loads them, so that there is one copy of each.
    server: { deps: { external: [/\/packages\/[^/]+\/dist\//] } },
  },
});

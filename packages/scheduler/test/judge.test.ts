import { expect, test } from "vitest";
import { judge } from "../src/judge.js";

const GIB = 2 ** 20;
const host = (more) => ({
  ...{ drained: false, labels: [], memoryKib: 16 * GIB, availableKib: 8 * GIB, cpus: 4 },
  ...{ tenants: [], lacks: [], ...more },
});
const wish = (more) => ({ requires: [], apart: [], memoryKib: 4 * GIB, vcpus: 4, starts: true, ...more });
const tenant = (more) => ({ name: "other", memoryKib: GIB, vcpus: 1, apart: [], ...more });

test("the score is the share of memory and of vCPUs that stays free", () => {
  expect(judge(host(), wish())).toEqual({
    score: 0.75 + 0.75,
    reason: "12.0 GiB of 16.0 GiB left free, 4 vCPUs on 4 CPUs",
  });
  expect(judge(host({ tenants: [tenant({ memoryKib: 20 * GIB, vcpus: 12 })] }), wish())).toEqual({
    score: -0.5,
    reason: "8.0 GiB of 16.0 GiB too much promised, 16 vCPUs on 4 CPUs",
  });
});

test("a refusal gives every reason", () => {
  const facts = host({
    ...{ drained: true, availableKib: GIB / 2, lacks: ["it has no network 'lan'"] },
    ...{ labels: [{ name: "zone", value: "west" }], tenants: [tenant({ apart: ["db"] })] },
  });
  const { score, reason } = judge(
    facts,
    wish({ requires: [{ name: "zone", value: "east" }], apart: ["db"] }),
  );
  expect([score, ...reason.split("; ")]).toEqual([
    undefined,
    "it is drained",
    "it lacks the label zone=east",
    "it has 'other' of the group 'db'",
    "it has 512 MiB of memory free, and the guest needs 4.0 GiB",
    "it has no network 'lan'",
  ]);
});

test("a definition goes to a host that lacks its network only if no other has it", () => {
  const defined = wish({ starts: false });
  const lacking = judge(host({ lacks: ["it has no network 'lan'"] }), defined);
  const crowded = judge(host({ availableKib: 0, tenants: [tenant({ memoryKib: 64 * GIB })] }), defined);
  expect(lacking.reason).toMatch(/; but it has no network 'lan'$/);
  expect(lacking.score).toBeLessThan(crowded.score);
});

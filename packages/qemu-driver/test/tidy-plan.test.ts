import { expect, test } from "vitest";
import { tidySteps } from "../src/history/tidy-plan.js";

/** Each use is "KIND top ... base". The overlay o was made on b. */
function steps(uses, { domains = [], bases = {} } = {}) {
  const parsed = uses.map((use) => use.split(" ")).map(([kind, ...keys]) => ({ kind, keys }));
  const outsiders = { domains: new Set(domains), bases: new Map(Object.entries({ o: "b", ...bases })) };
  return tidySteps([{ path: "o", base: "b" }], parsed, outsiders)
    .map(({ kind }) => kind)
    .join();
}

test.each([
  ["nothing needs it", ["disk b"], {}, "remove"],
  ["all see the base through it", ["disk t o b", "external o b"], {}, "merge"],
  ["the base only holds an internal snapshot", ["disk o b", "internal b"], {}, "merge"],
  ["a snapshot has frozen the base", ["disk o b", "external b"], {}, ""],
  ["the base has another branch", ["disk o b", "external x b"], {}, ""],
  ["it holds an internal snapshot", ["disk o b", "internal o b"], {}, ""],
  ["it has been pulled down to another base", ["disk o golden"], {}, ""],
  ["another domain needs the base", ["disk o b"], { domains: ["b"] }, ""],
  ["another domain needs it", ["disk b"], { domains: ["o"] }, ""],
  ["a stray file is built on the base", ["disk o b"], { bases: { clone: "b" } }, ""],
  ["the image above names the base already", ["disk t o b"], { bases: { t: "b" } }, "merge"],
  ["a stray file is built on it", ["disk b"], { bases: { clone: "o" } }, ""],
])("the step for an overlay when %s", (_, uses, outsiders, wanted) => {
  expect(steps(uses, outsiders)).toBe(wanted);
});

import { expect, test } from "vitest";
import { markSpent } from "../src/history/spent-overlays.js";
import { tidySteps } from "../src/history/tidy-plan.js";

/** Each use is "KIND top ... base". The overlay o was made on b. */
function steps(uses, { domains = [], bases = {}, spent = true, more = [] } = {}) {
  const parsed = uses.map((use) => use.split(" ")).map(([kind, ...keys]) => ({ kind, keys }));
  const outsiders = { domains: new Set(domains), bases: new Map(Object.entries({ o: "b", ...bases })) };
  return tidySteps([{ path: "o", base: "b", spent }, ...more], parsed, outsiders)
    .map(({ kind }) => kind)
    .join();
}

test.each([
  ["nothing needs it", ["disk b"], {}, "remove"],
  ["nothing needs it, but nothing gave it up", ["disk b"], { spent: false }, ""],
  ["an overlay that left with its data lies on it", ["disk b"], { more: [{ path: "t", base: "o" }] }, ""],
  ["the overlay above has pulled its data", ["disk t"], { more: [{ path: "t", base: "o" }] }, "remove"],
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

test.each([
  ["nothing is given up", [], [{ keys: ["b"] }], "old"],
  ["the top is given up", ["t"], [{ keys: ["b"] }], "o t old"],
  ["only what lies under the top is given up", ["o"], [{ keys: ["b"] }], "o old"],
  ["a disk still has what lies under it", ["t"], [{ keys: ["o", "b"] }], "t old"],
  ["only a snapshot has what lies under it", ["t"], [{ keys: ["o", "b"], snapshot: {} }], "o t old"],
  ["a disk has a spent one again", [], [{ keys: ["old", "b"] }], ""],
])("the spent overlays when %s", (_, givenUp, uses, wanted) => {
  const overlays = [
    { path: "o", base: "b" },
    { path: "t", base: "o" },
    { path: "old", base: "b", spent: true },
  ];
  const spent = markSpent(overlays, givenUp, uses).filter((overlay) => overlay.spent);
  expect(spent.map(({ path }) => path).join(" ")).toBe(wanted);
});

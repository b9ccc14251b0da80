import { readFileSync } from "node:fs";
import { matchesGolden } from "@virtbus/testkit";
import { test } from "vitest";
import { coverageTable } from "./api-coverage.js";

const PAGE = new URL("../../../docs/compatibility.md", import.meta.url);

test("docs/compatibility.md lists the functions that are not served", async () => {
  const [before, , after] = readFileSync(PAGE, "utf8").split(/(?<=<!-- generated -->\n)|(?=<!-- end -->)/);
  matchesGolden(PAGE, `${before}\n${await coverageTable()}\n${after}`);
});

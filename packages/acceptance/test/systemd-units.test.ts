import { cpSync, readFileSync } from "node:fs";
import { CHECKOUT, Scratch, Started, VIRTBUS } from "@virtbus/testkit";
import { expect, test } from "vitest";
import { composeServices } from "./compose-file.js";

const UNITS = `${CHECKOUT}/infra/systemd`;
const instances = Object.keys(composeServices()).map((name) => `virtbus@${name}.service`);

test("the target wants the services that the compose file has", () => {
  const wanted = readFileSync(`${UNITS}/virtbus-apart.target`, "utf8").match(/(?<=^Wants=).*/gm);
  expect(wanted.sort()).toEqual(instances.toSorted());
});

test("systemd finds no fault in the units", async () => {
  using scratch = new Scratch();
  cpSync(UNITS, scratch.path, { recursive: true });
  // It looks for the program, which is not installed here.
  for (const name of ["virtbus.service", "virtbus@.service", "virtbus-guests.service"])
    scratch.file(name, readFileSync(`${UNITS}/${name}`, "utf8").replace(/(?<=^Exec\w+=)virtbus/gm, VIRTBUS));
  const units = ["virtbus.service", "virtbus-guests.service", "virtbus-apart.target", ...instances];
  const verify = new Started(["systemd-analyze", "verify", ...units], {
    SYSTEMD_UNIT_PATH: `${scratch.path}:`,
  });
  await verify.output();
  // An unknown setting is only a warning.
  expect(verify.stderr).not.toContain("virtbus");
});

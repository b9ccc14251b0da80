import { cpSync, rmSync } from "node:fs";
import { PROBED, Virtbus } from "./dist/index.js";

export default async function probeOnce() {
  await using virtbus = await Virtbus.up();
  await virtbus.virsh("capabilities");
  cpSync(`${virtbus.root}/cache`, PROBED, { recursive: true });
  return () => rmSync(PROBED, { recursive: true });
}

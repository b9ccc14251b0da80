#!/usr/bin/env node
import { messageOf } from "@virtbus/protocol";
import { program } from "./program.js";

try {
  await program().parseAsync();
} catch (error) {
  console.error(`virtbus: ${messageOf(error)}`);
  process.exitCode = 1;
}
// Guests and their descriptors are meant to outlive us, so nothing that is still open is waited for.
process.stdout.write("", () => process.exit());

#!/usr/bin/env -S UV_THREADPOOL_SIZE=64 node
// A call on a dead mount keeps its thread, and Node's usual four would soon be gone.
import { exitAtOnce } from "@virtbus/host";
import { messageOf } from "@virtbus/protocol";
import { program } from "./program.js";

try {
  await program().parseAsync();
} catch (error) {
  console.error(`virtbus: ${messageOf(error)}`);
  process.exitCode = 1;
}
// Guests and their descriptors are meant to outlive us, so nothing that is still open is waited for.
process.stdout.write("", () => exitAtOnce());

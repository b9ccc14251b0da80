import { libc } from "./libc.js";

const exit: (status: number) => void = libc.func("void _exit(int)");

/** Ends the process with its exit code. Node's own exit waits for its threads, and one may be stuck on a dead mount. */
export function exitAtOnce(): never {
  process.once("exit", (status) => exit(status));
  return process.exit();
}

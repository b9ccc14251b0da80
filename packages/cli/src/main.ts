import { exitAtOnce } from "@virtbus/host";
import { messageOf } from "@virtbus/protocol";
import { program } from "./program.js";

export async function main(): Promise<void> {
  try {
    await program().parseAsync();
  } catch (error) {
    console.error(`virtbus: ${messageOf(error)}`);
    process.exitCode = 1;
  }
  // Guests and their descriptors are meant to outlive us, so nothing that is still open is waited for.
  process.stdout.write("", () => exitAtOnce());
}

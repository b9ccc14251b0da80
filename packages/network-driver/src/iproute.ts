import { run, runToEnd } from "@virtbus/host";

/** One command of ip or tc. Its words are names that were checked when their XML was read, and numbers. */
export type Words = (string | number)[];

const batch = (commands: Words[]): string => commands.map((words) => `${words.join(" ")}\n`).join("");

/** Runs the commands in one process, and stops at the first that fails. */
export async function apply(program: "ip" | "tc", commands: Words[]): Promise<void> {
  if (commands.length > 0) await run(program, ["-batch", "-"], { input: batch(commands) });
}

/** For removing what may not be there. */
export async function applyRegardless(program: "ip" | "tc", commands: Words[]): Promise<void> {
  if (commands.length > 0) await runToEnd(program, ["-force", "-batch", "-"], { input: batch(commands) });
}

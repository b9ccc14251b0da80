import { CHECKOUT, execute, PROBED, PYTHON } from "@virtbus/testkit";

/** The last line of a run that has struck at least once, and found no fault. */
export const NOTHING_LOST = /^[1-9]\d* (kills|faults).* Nothing is lost or left behind\.$/m;

function runSuite(...args: string[]): Promise<string> {
  const python = ["infra/isolate", PYTHON, "-B", ...args, "--cache", PROBED];
  return execute("env", "-C", CHECKOUT, "PYTHONPATH=infra/fault-suite", ...python);
}

/** `infra/faults`, without its set-up. */
export function killAtRandom(...args: string[]): Promise<string> {
  return runSuite("infra/fault-suite/main.py", ...args);
}

/** `infra/faults steps`, without its set-up. */
export function strikeSteps(...args: string[]): Promise<string> {
  return runSuite("-m", "stepwise", ...args);
}

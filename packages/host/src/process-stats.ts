import { readdirSync, readFileSync } from "node:fs";
import { hasCode } from "./libc.js";

/** /proc counts in hundredths of a second on every architecture that we run on. */
export const NS_PER_TICK = 10_000_000n;

export interface ProcessStat {
  /** False for a process that has ended and awaits its parent. */
  alive: boolean;
  /** It runs, or waits only for a CPU. */
  runnable: boolean;
  startTime: number;
  userNs: bigint;
  systemNs: bigint;
  lastCpu: number;
}

/** A file under /proc, or undefined if its process is gone or closed to us. */
export function procFile(path: string): string | undefined {
  try {
    return readFileSync(`/proc/${path}`, "utf8");
  } catch (error) {
    if (hasCode(error, "ENOENT", "ESRCH", "EACCES", "EPERM")) return undefined;
    throw error;
  }
}

/** Of a whole process, or of one of its threads. */
export function processStat(pid: number, thread?: number): ProcessStat | undefined {
  const line = procFile(thread === undefined ? `${pid}/stat` : `${pid}/task/${thread}/stat`);
  if (!line) return undefined;
  // The command's name, field 2, may itself hold spaces and brackets.
  const fields = line.slice(line.lastIndexOf(")") + 2).split(" ");
  const field = (number: number): string => fields[number - 3] ?? "0";
  return {
    alive: !["Z", "X"].includes(field(3)) || Number(field(20)) > 1,
    runnable: field(3) === "R",
    startTime: Number(field(22)),
    userNs: BigInt(field(14)) * NS_PER_TICK,
    systemNs: BigInt(field(15)) * NS_PER_TICK,
    lastCpu: Number(field(39)),
  };
}

/** The CPU time of a process, and whether any of its threads could run now. Undefined if it is gone. */
export function processActivity(pid: number): { cpuNs: bigint; runnable: boolean } | undefined {
  const whole = processStat(pid);
  if (!whole) return undefined;
  try {
    const runnable = readdirSync(`/proc/${pid}/task`).some((id) => processStat(pid, Number(id))?.runnable);
    return { cpuNs: whole.userNs + whole.systemNs, runnable };
  } catch (error) {
    if (hasCode(error, "ENOENT", "ESRCH")) return undefined;
    throw error;
  }
}

export function residentKib(pid: number): number | undefined {
  const kib = procFile(`${pid}/status`)?.match(/^VmRSS:\s*(\d+)/m)?.[1];
  return kib === undefined ? undefined : Number(kib);
}

/** The CPUs on which a thread may run. */
export function allowedCpus(thread: number): number[] {
  return parseRangeList(procFile(`${thread}/status`)?.match(/^Cpus_allowed_list:\s*(\S+)/m)?.[1] ?? "");
}

/** Reads the kernel's "0-2,5". */
export function parseRangeList(list: string): number[] {
  return [...list.matchAll(/(\d+)(?:-(\d+))?/g)].flatMap(([, first, last = first]) =>
    Array.from({ length: Number(last) - Number(first) + 1 }, (_, step) => Number(first) + step),
  );
}

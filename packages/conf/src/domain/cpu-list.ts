import { type Scalar, string } from "../xml/scalars.js";

export const cpuList: Scalar<string> = {
  ...string,
  expected: "a list of CPUs such as 0-3,^2,6",
  parse(given) {
    const items = given.split(",").map((item) => item.trim());
    return items.every((item) => /^(\^\d{1,4}|\d{1,4}(-\d{1,4})?)$/.test(item))
      ? formatCpuList(cpusIn(items.join())) || undefined
      : undefined;
  },
};

/** The numbers in a list such as 0-3,^2,6. */
export function cpusIn(list: string): number[] {
  const cpus = new Set<number>();
  for (const item of list.split(",")) {
    const [first = 0, last = first] = item.replace("^", "").split("-").map(Number);
    for (let cpu = first; cpu <= last; cpu++) cpus[item.startsWith("^") ? "delete" : "add"](cpu);
  }
  return [...cpus].sort((one, other) => one - other);
}

/** The reverse of `cpusIn`, for sorted numbers. */
export function formatCpuList(cpus: number[]): string {
  const starts = cpus.filter((cpu, at) => cpus[at - 1] !== cpu - 1);
  const ends = cpus.filter((cpu, at) => cpus[at + 1] !== cpu + 1);
  return starts.map((first, at) => (first === ends[at] ? first : `${first}-${ends[at]}`)).join();
}

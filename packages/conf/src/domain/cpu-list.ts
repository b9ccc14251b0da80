import { virtError } from "@virtbus/protocol";
import { type Scalar, string } from "../xml/scalars.js";

export const cpuList: Scalar<string> = {
  ...string,
  expected: "a list of CPUs such as 0-3,^2,6",
  parse(given) {
    const items = given.split(",");
    if (!items.every((item) => /^\s*(\^\d{1,4}|\d{1,4}(-\d{1,4})?)\s*$/.test(item))) return undefined;
    return formatRanges(rangesIn(items)) || undefined;
  },
};

type Range = [first: number, last: number];

/** Far beyond any machine. A short text can name many, and each takes memory. */
const MAX_NAMED_CPUS = 65_536;

/** Sorted, and with gaps between them. */
function rangesIn(list: string[]): Range[] {
  const items = list.map((item) => {
    const caret = item.indexOf("^");
    const dash = item.indexOf("-");
    const first = Number(item.slice(caret + 1, dash < 0 ? undefined : dash));
    return { first, last: dash < 0 ? first : Number(item.slice(dash + 1)), mark: caret < 0 ? 1 : 0 };
  });
  // One more, so that the last range has an end.
  const marks = Buffer.alloc(items.reduce((most, { last }) => Math.max(most, last || 0), 0) + 2);
  for (const { first, last, mark } of items) if (first <= last) marks.fill(mark, first, last + 1);
  const ranges: Range[] = [];
  for (let first = marks.indexOf(1); first >= 0; ) {
    const end = marks.indexOf(0, first);
    ranges.push([first, end - 1]);
    first = marks.indexOf(1, end);
  }
  return ranges;
}

function formatRanges(ranges: Range[]): string {
  return ranges.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join();
}

/** The numbers in a list such as 0-3,^2,6. */
export function cpusIn(list: string): number[] {
  return rangesIn(list.split(",")).flatMap(([first, last]) =>
    Array.from({ length: last - first + 1 }, (_, step) => first + step),
  );
}

/** The same for all the lists of one kind in a document. */
export function cpusInEach(lists: string[], what: string): number[][] {
  let named = 0;
  return lists.map((list) => {
    const cpus = cpusIn(list);
    named += cpus.length;
    if (named > MAX_NAMED_CPUS)
      throw virtError("XML_ERROR", `the ${what} name more than ${MAX_NAMED_CPUS} CPUs in all`);
    return cpus;
  });
}

/** The reverse of `cpusIn`, for sorted numbers. */
export function formatCpuList(cpus: number[]): string {
  const starts = cpus.filter((cpu, at) => cpus[at - 1] !== cpu - 1);
  const ends = cpus.filter((cpu, at) => cpus[at + 1] !== cpu + 1);
  return formatRanges(starts.map((first, at) => [first, ends[at] ?? first]));
}

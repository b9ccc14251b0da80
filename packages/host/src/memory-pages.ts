/** The host's pools of huge pages, and its merging of equal pages. A cell of undefined is the whole host. */
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { readFile, writeFile } from "node:fs/promises";
import { virtError } from "@virtbus/protocol";
import { failedTo } from "./libc.js";
import { describeMachine, type Machine, memoryFigures, type NumaCell } from "./machine.js";

const MERGING = "/sys/kernel/mm/ksm";

const readCount = (path: string): bigint => BigInt(readFileSync(path, "utf8").trim());

function poolsOf(cell: number | undefined): string {
  const own = `/sys/devices/system/node/node${cell}`;
  // A kernel without NUMA has no folder for its only cell.
  return cell === undefined || (cell === 0 && !existsSync(own))
    ? "/sys/kernel/mm/hugepages"
    : `${own}/hugepages`;
}

function poolOf(kib: number, cell: number | undefined): string {
  const pool = `${poolsOf(cell)}/hugepages-${kib}kB`;
  if (existsSync(pool)) return pool;
  const where = cell === undefined ? "" : ` on node ${cell}`;
  throw virtError("OPERATION_FAILED", `page size ${kib} is not available${where}`);
}

let baseKib: number | undefined;

function basePageKib(): number {
  baseKib ??= Number(readFileSync("/proc/self/smaps", "utf8").match(/^KernelPageSize:\s*(\d+)/m)?.[1]);
  return baseKib;
}

/** How many pages of each size a cell's memory is made of, smallest first. */
function pagesOf({ id, memoryKib }: NumaCell): { kib: number; count: number }[] {
  const pools = poolsOf(id);
  const huge = (existsSync(pools) ? readdirSync(pools) : [])
    .map((name) => ({
      kib: Number(name.replace(/\D/g, "")),
      count: Number(readCount(`${pools}/${name}/nr_hugepages`)),
    }))
    .sort((one, other) => one.kib - other.kib);
  const restKib = huge.reduce((rest, { kib, count }) => rest - kib * count, memoryKib);
  return [{ kib: basePageKib(), count: Math.floor(restKib / basePageKib()) }, ...huge];
}

/** The machine, with the pages of its cells. */
export function describeMachineAndPages(): Machine & { cells: { pages: ReturnType<typeof pagesOf> }[] } {
  const machine = describeMachine();
  return { ...machine, cells: machine.cells.map((cell) => ({ ...cell, pages: pagesOf(cell) })) };
}

export function freePages(kib: number, cell?: number): bigint {
  if (kib === basePageKib()) return BigInt(memoryFigures(cell).get("MemFree") ?? 0) / BigInt(kib);
  return readCount(`${poolOf(kib, cell)}/free_hugepages`);
}

/** The kernel takes a size that it cannot reach without complaint, so it is read back. */
export async function resizePagePool(
  kib: number,
  cell: number | undefined,
  size: (present: bigint) => bigint,
): Promise<void> {
  if (kib === basePageKib()) throw virtError("ARGUMENT_UNSUPPORTED", "system pages pool can't be modified");
  const file = `${poolOf(kib, cell)}/nr_hugepages`;
  const wanted = size(readCount(file));
  await writeFile(file, String(wanted)).catch(failedTo(`Cannot resize the pool of ${kib} KiB pages`));
  const reached = BigInt((await readFile(file, "utf8")).trim());
  if (reached !== wanted)
    throw virtError("OPERATION_FAILED", `the pool of ${kib} KiB pages has ${reached} pages, not ${wanted}`);
}

/** By the kernel's name for it. Undefined if this kernel has none such. */
export function mergingFigure(name: string): bigint | undefined {
  return existsSync(`${MERGING}/${name}`) ? readCount(`${MERGING}/${name}`) : undefined;
}

export async function setMergingFigure(name: string, value: number): Promise<void> {
  await writeFile(`${MERGING}/${name}`, String(value), { flag: "r+" }).catch(
    failedTo(`Cannot set the kernel's '${name}' to ${value}`),
  );
}

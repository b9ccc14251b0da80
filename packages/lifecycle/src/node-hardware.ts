import { sysinfoXml } from "@virtbus/conf";
import { describeMachine, freePages, mergingFigure, resizePagePool, setMergingFigure } from "@virtbus/host";
import {
  AllocPagesFlag,
  type Handlers,
  hasFlag,
  limited,
  lookUpParam,
  type NodeHardware,
  param,
  virtError,
} from "@virtbus/protocol";
import { hostSysinfo } from "./host-smbios.js";

/** libvirt's own limit. Each size is a read of the kernel's files. */
const MAX_PAGE_SIZES = 1024;

/** The kernel's names, by libvirt's. */
const MERGING_SETTINGS = {
  shm_pages_to_scan: "pages_to_scan",
  shm_sleep_millisecs: "sleep_millisecs",
  shm_merge_across_nodes: "merge_across_nodes",
};
const MERGING_COUNTERS = ["pages_shared", "pages_sharing", "pages_unshared", "pages_volatile", "full_scans"];

/** Each size in each cell. The cell -1 is the whole host, which has no number. */
function pools(
  sizesKib: number[],
  first: number,
  count: number,
): { cell?: number; kib: number; at: number }[] {
  if (sizesKib.length > MAX_PAGE_SIZES)
    throw virtError("INVALID_ARG", `a call can name ${MAX_PAGE_SIZES} page sizes`);
  const ids = [-1, ...describeMachine().cells.map(({ id }) => id)];
  if (!ids.includes(first))
    throw virtError("INTERNAL_ERROR", `start cell ${first} out of range (0-${ids.at(-1)})`);
  return ids
    .filter((id) => id >= first && id < first + count)
    .flatMap((id) => sizesKib.map((kib, at) => ({ cell: id < 0 ? undefined : id, kib, at })));
}

export const nodeHardwareHandlers: Handlers<typeof NodeHardware, unknown> = {
  connectGetSysinfo() {
    const tables = hostSysinfo();
    if (!tables) throw virtError("CONFIG_UNSUPPORTED", "Host SMBIOS information is not available");
    return { xml: sysinfoXml.format(tables) };
  },

  nodeGetFreePages: ({ sizesKib, firstCell, cells }) => ({
    counts: pools(sizesKib, firstCell, cells).map(({ kib, cell }) => freePages(kib, cell)),
  }),

  async nodeAllocPages({ sizesKib, counts, firstCell, cells, flags }) {
    if (counts.length !== sizesKib.length) throw virtError("INVALID_ARG", "each page size needs one count");
    const chosen = pools(sizesKib, firstCell, cells);
    const replaces = hasFlag(flags, AllocPagesFlag.SET);
    for (const { kib, cell, at } of chosen)
      await resizePagePool(kib, cell, (present) => (counts[at] ?? 0n) + (replaces ? 0n : present));
    return { count: chosen.length };
  },

  nodeGetMemoryParameters({ limit }) {
    const params = [...Object.values(MERGING_SETTINGS), ...MERGING_COUNTERS].flatMap((name) => {
      const [field, value] = [`shm_${name}`, mergingFigure(name)];
      if (value === undefined) return [];
      return field in MERGING_SETTINGS ? param.uint(field, Number(value)) : param.ullong(field, value);
    });
    return limited(params, limit);
  },

  async nodeSetMemoryParameters({ params }) {
    const changes = params.map((given) => lookUpParam(MERGING_SETTINGS, given, "uint"));
    for (const [name, value] of changes) await setMergingFigure(name, value);
  },
};

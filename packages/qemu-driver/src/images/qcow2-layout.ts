/** Reads where a qcow2 image keeps its data and its internal snapshots, which qemu-img does not tell. */
import { ifMissing, type UserFile, userFiles } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";

const MAGIC = 0x514649fb;
const HEADER = {
  bytes: 72,
  size: 24,
  tableEntries: 36,
  tableOffset: 40,
  snapshots: 60,
  snapshotsOffset: 64,
} as const;
const SNAPSHOT = { bytes: 40, tableOffset: 0, tableEntries: 8, id: 12, name: 14, extra: 36 } as const;
/** Where a snapshot's extra data has the disk's size. */
const EXTRA_SIZE = { at: 8, end: 16 } as const;
const ENTRY_BYTES = 8;
/** The bits of an entry that are not flags. */
const OFFSET_MASK = 0x00ff_ffff_ffff_fe00n;
/** QEMU opens no image with more. */
const MAX_SNAPSHOTS = 65_536;
const MAX_TABLE_ENTRIES = 4 * 1024 * 1024;

/** The place of an L1 table, the root of one state of the disk. */
interface Table {
  offset: number;
  entries: number;
}

export interface Qcow2Layout {
  size: bigint;
  active: Table;
  snapshots: { name: string; table: Table; size: bigint | undefined }[];
}

async function bytesAt(file: UserFile, position: number, length: number): Promise<Buffer> {
  return (await file.read(Buffer.alloc(length), 0, length, position)).buffer;
}

async function layoutOf(file: UserFile, path: string): Promise<Qcow2Layout | undefined> {
  const header = await bytesAt(file, 0, HEADER.bytes);
  if (header.readUInt32BE(0) !== MAGIC || header.readUInt32BE(4) < 2) return undefined;
  const requireAtMost = (count: number, limit: number): number => {
    if (count > limit) throw virtError("OPERATION_FAILED", `the qcow2 metadata of '${path}' is damaged`);
    return count;
  };
  const tableIn = (bytes: Buffer, at: { tableOffset: number; tableEntries: number }): Table => ({
    offset: Number(bytes.readBigUInt64BE(at.tableOffset)),
    entries: requireAtMost(bytes.readUInt32BE(at.tableEntries), MAX_TABLE_ENTRIES),
  });
  const count = requireAtMost(header.readUInt32BE(HEADER.snapshots), MAX_SNAPSHOTS);
  const snapshots: Qcow2Layout["snapshots"] = [];
  let position = Number(header.readBigUInt64BE(HEADER.snapshotsOffset));
  while (snapshots.length < count) {
    const entry = await bytesAt(file, position, SNAPSHOT.bytes);
    const nameAt =
      position + SNAPSHOT.bytes + entry.readUInt32BE(SNAPSHOT.extra) + entry.readUInt16BE(SNAPSHOT.id);
    const name = await bytesAt(file, nameAt, entry.readUInt16BE(SNAPSHOT.name));
    const extra = await bytesAt(file, position + SNAPSHOT.bytes, EXTRA_SIZE.end);
    const hasSize = entry.readUInt32BE(SNAPSHOT.extra) >= EXTRA_SIZE.end;
    const size = hasSize ? extra.readBigUInt64BE(EXTRA_SIZE.at) : undefined;
    snapshots.push({ name: name.toString(), table: tableIn(entry, SNAPSHOT), size });
    position = Math.ceil((nameAt + name.length) / 8) * 8;
  }
  return { size: header.readBigUInt64BE(HEADER.size), active: tableIn(header, HEADER), snapshots };
}

/** Undefined if the file is missing, or is no qcow2 image. */
export async function readQcow2Layout(path: string): Promise<Qcow2Layout | undefined> {
  await using file = await userFiles.open(path).catch(ifMissing);
  return file && (await layoutOf(file, path));
}

function entryOf(table: Buffer, index: number): bigint {
  const at = index * ENTRY_BYTES;
  return at < table.length ? table.readBigUInt64BE(at) & OFFSET_MASK : 0n;
}

/**
 * Whether all of an image's present data is also in these internal snapshots, so that nothing has been
 * written since one of them was made or applied. A write copies the L2 table that it shares with a
 * snapshot, and so changes an entry of the L1 table.
 */
export async function isCoveredBy(path: string, tags: string[]): Promise<boolean> {
  await using file = await userFiles.open(path);
  const layout = await layoutOf(file, path);
  if (!layout) return false;
  const read = ({ offset, entries }: Table): Promise<Buffer> => bytesAt(file, offset, entries * ENTRY_BYTES);
  const active = await read(layout.active);
  const named = layout.snapshots.filter(({ name }) => tags.includes(name));
  const tables = await Promise.all(named.map(({ table }) => read(table)));
  for (let index = 0; index < layout.active.entries; index++) {
    const entry = entryOf(active, index);
    if (!tables.some((table) => entryOf(table, index) === entry)) return false;
  }
  return true;
}

/** Whether applying this internal snapshot would change neither the image's data nor its size. */
export async function isSameAs(path: string, tag: string): Promise<boolean> {
  const layout = await readQcow2Layout(path);
  const snapshot = layout?.snapshots.find(({ name }) => name === tag);
  return snapshot !== undefined && snapshot.size === layout?.size && isCoveredBy(path, [tag]);
}

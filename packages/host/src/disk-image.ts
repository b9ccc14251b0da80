import { constants } from "node:fs";
import { dirname, isAbsolute } from "node:path";
import { virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { run } from "./command.js";
import { failedTo } from "./libc.js";
import type { UserFile } from "./user-files/user-file.js";
import * as userFiles from "./user-files/user-files.js";

export interface ImageInfo {
  /** The size that a guest sees, in bytes. */
  capacity: number;
  /** The format is missing if the image does not record it. */
  backing?: { path: string; format: string | undefined };
  /** The file in which a qcow2 image keeps its data, if that is not the image's own. */
  dataFile?: string;
  /** qcow2's feature level. */
  compat?: "0.10" | "1.1";
}

const QCOW_MAGIC = 0x514649fb;
const BACKING_FORMAT_EXTENSION = 0xe2792aca;
const DATA_FILE_EXTENSION = 0x44415441;
const DATA_FILE_FEATURE = 4;
const MAX_QCOW2_CLUSTER = 2 * 1024 * 1024;

const QemuImgInfo = v.object({
  "virtual-size": v.number(),
  "backing-filename": v.optional(v.string()),
  "backing-filename-format": v.optional(v.string()),
});

async function withImage<T>(path: string, use: (file: UserFile) => Promise<T>): Promise<T> {
  // With O_NONBLOCK, a drive opens though it has no medium.
  const flags = constants.O_RDONLY | constants.O_NONBLOCK;
  await using file = await userFiles
    .open(path, flags)
    .catch(failedTo(`Cannot access storage file '${path}'`));
  return await use(file);
}

async function readAt(file: UserFile, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}

async function rawSize(file: UserFile): Promise<number> {
  const stats = await file.stat();
  return stats.isBlockDevice() ? file.length() : stats.size;
}

/** A relative backing name starts at the image's folder. Its ".." is left for the kernel, which knows of links. */
function backingOf(image: string, name: string, format: string | undefined): ImageInfo["backing"] {
  if (/^[\w-]+:/.test(name)) return { path: name, format };
  return { path: isAbsolute(name) ? name : `${dirname(image)}/${name}`, format };
}

/** Reads the header itself, because every start does this for every image and qemu-img takes 10 ms each time. */
async function qcow2Info(file: UserFile, path: string): Promise<ImageInfo | undefined> {
  const fixed = await readAt(file, 0, 104);
  if (fixed.length < 104 || fixed.readUInt32BE(0) !== QCOW_MAGIC) return undefined;
  const modern = fixed.readUInt32BE(4) >= 3;
  const info: ImageInfo = { capacity: Number(fixed.readBigUInt64BE(24)), compat: modern ? "1.1" : "0.10" };
  const nameAt = Number(fixed.readBigUInt64BE(8));
  const nameLength = fixed.readUInt32BE(16);
  const hasBacking = nameAt !== 0 && nameLength !== 0;
  const hasDataFile = modern && (fixed.readUInt8(79) & DATA_FILE_FEATURE) !== 0;
  if (!hasBacking && !hasDataFile) return info;
  if (nameAt + nameLength > MAX_QCOW2_CLUSTER) {
    throw virtError("OPERATION_FAILED", `the qcow2 header of '${path}' is damaged`);
  }
  const header = await readAt(file, 0, hasBacking ? nameAt + nameLength : MAX_QCOW2_CLUSTER);
  const extensionsEnd = hasBacking ? Math.min(nameAt, header.length) : header.length;
  let format: string | undefined;
  for (let at = modern ? fixed.readUInt32BE(100) : 72; at + 8 <= extensionsEnd; ) {
    const [type, length] = [header.readUInt32BE(at), header.readUInt32BE(at + 4)];
    if (type === 0) break;
    if (type === BACKING_FORMAT_EXTENSION) format = header.toString("utf8", at + 8, at + 8 + length);
    if (type === DATA_FILE_EXTENSION) info.dataFile = header.toString("utf8", at + 8, at + 8 + length);
    at += 8 + Math.ceil(length / 8) * 8;
  }
  if (!hasBacking) return info;
  return { ...info, backing: backingOf(path, header.toString("utf8", nameAt), format) };
}

/** What an image of a known format says of itself. Undefined if it is not a qcow2 image as claimed. */
export function inspectImage(path: string, format: string): Promise<ImageInfo | undefined> {
  return withImage(path, async (file) => {
    if (format === "raw" || format === "iso") return { capacity: await rawSize(file) };
    if (format === "qcow2") return qcow2Info(file, path);
    const output = await run("qemu-img", [
      "info",
      "--output=json",
      "--force-share",
      "-f",
      format,
      "--",
      path,
    ]);
    const info = v.parse(QemuImgInfo, JSON.parse(output));
    const name = info["backing-filename"];
    return {
      capacity: info["virtual-size"],
      backing: name ? backingOf(path, name, info["backing-filename-format"]) : undefined,
    };
  });
}

const SIGNATURES: [format: string, offset: number, bytes: string][] = [
  ["qcow", 0, "QFI\xfb\0\0\0\x01"],
  ["qcow2", 0, "QFI\xfb"],
  ["qed", 0, "QED\0"],
  ["vmdk", 0, "KDMV"],
  ["vpc", 0, "conectix"],
  ["vdi", 64, "\x7f\x10\xda\xbe"],
  ["iso", 32769, "CD001"],
];

/** The format that a file's first bytes claim. A guest can write those into a raw disk, so never open by this. */
export function sniffFormat(path: string): Promise<string> {
  return withImage(path, async (file) => {
    const head = await readAt(file, 0, 32774);
    return (
      SIGNATURES.find(([, at, bytes]) => head.toString("latin1", at, at + bytes.length) === bytes)?.[0] ??
      "raw"
    );
  });
}

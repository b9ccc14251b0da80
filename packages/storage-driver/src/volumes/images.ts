import type { BigIntStats } from "node:fs";
import { isAbsolute } from "node:path";
import type { Bus } from "@virtbus/bus";
import type { SecretReference } from "@virtbus/conf";
import {
  type ImageInfo,
  inspectImage,
  isUnresponsive,
  Permission,
  sniffFormat,
  userFiles,
} from "@virtbus/host";
import { revealSecret } from "@virtbus/lifecycle";
import { messageOf, virtError } from "@virtbus/protocol";
import { failedAt } from "../failures.js";
import { type FormatRecord, type FormatRecords, identityOf } from "./format-records.js";
import { driverOf } from "./image-options.js";

/** What a file or device holds. */
export interface Image extends ImageInfo {
  path: string;
  stats: BigIntStats;
  format: string;
  /** Its format is known without a look at what is in it. */
  recorded: boolean;
  /** If it is encrypted, what opens it. */
  secret?: SecretReference;
  qcow2?: { clusterBytes: number; lazyRefcounts: boolean; extendedL2: boolean };
  /** Its header names another file as the place of its data. */
  external?: boolean;
  /** Why its header cannot be read. */
  damage?: string;
  /** The format that it was uploaded in, if it is taken for raw because it names another file. */
  unopened?: string;
}

const HEADER_BYTES = 112;
const LUKS_MAGIC = "LUKS\xba\xbe\0\x01";
const QCOW2 = { LUKS: 2, DATA_FILE: 4, EXTENDED_L2: 16, LAZY_REFCOUNTS: 1 };
const MAX_CHAIN = 200;

async function headerOf(path: string, role: string): Promise<Buffer> {
  await using file = await userFiles
    .open(path)
    .catch(failedAt(`cannot open ${role} '${path}'`, path, Permission.READ));
  return (await file.read(Buffer.alloc(HEADER_BYTES), 0, HEADER_BYTES, 0)).buffer;
}

/** Without a size of its own, a VMDK file is a list of other files. */
const listsExtents = (header: Buffer): boolean =>
  header.toString("latin1", 0, 4) === "KDMV" && header.readBigUInt64LE(12) === 0n;

async function inspect(
  path: string,
  stats: BigIntStats,
  record: FormatRecord | undefined,
  role: string,
): Promise<Image> {
  const known = { path, stats, recorded: record !== undefined };
  if (stats.isDirectory()) return { ...known, format: "dir", capacity: 0 };
  const header = await headerOf(path, role);
  if (record?.allowedBacking === undefined) return readHeader(known, header, record);
  // qemu-img would open the extents.
  const image = listsExtents(header) ? undefined : await readHeader(known, header, record);
  const backing = image?.backing?.path ?? record.allowedBacking;
  if (image && !image.external && backing === record.allowedBacking) return image;
  const unopened = record.undeclared ? (image?.format ?? "vmdk") : undefined;
  return { ...known, format: "raw", capacity: Number(stats.size), unopened };
}

async function readHeader(
  known: Pick<Image, "path" | "stats" | "recorded">,
  header: Buffer,
  record: FormatRecord | undefined,
): Promise<Image> {
  const { path, stats } = known;
  // A device is taken as it is: it was often a guest's raw disk before it came into a pool.
  const isRaw = record ? driverOf(record.imageFormat) === "raw" : stats.isBlockDevice();
  const format = isRaw ? (record?.imageFormat ?? "raw") : await sniffFormat(path);
  // libvirt's custom is a secret whose usage is the volume's path.
  const secret: SecretReference = { type: "passphrase", ...(record?.luks ?? { usage: path }) };
  // An image that is damaged must still be listed, so that it can be deleted.
  const bare = { capacity: Number(stats.size) };
  const info: ImageInfo & Pick<Image, "damage"> = await inspectImage(path, format).then(
    (found) => found ?? { ...bare, damage: "its header is cut short" },
    (error: unknown) =>
      isUnresponsive(error) ? Promise.reject(error) : { ...bare, damage: messageOf(error) },
  );
  const image = { ...known, ...info, format, capacity: Math.min(info.capacity, Number.MAX_SAFE_INTEGER) };
  if (format === "qcow2") {
    const [incompatible = 0, compatible = 0] = info.compat === "1.1" ? [header[79], header[87]] : [];
    const qcow2 = {
      clusterBytes: 2 ** Math.min(header.readUInt32BE(20), 31),
      lazyRefcounts: (compatible & QCOW2.LAZY_REFCOUNTS) !== 0,
      extendedL2: (incompatible & QCOW2.EXTENDED_L2) !== 0,
    };
    const encrypted = header.readUInt32BE(32) === QCOW2.LUKS;
    return {
      ...image,
      qcow2,
      external: (incompatible & QCOW2.DATA_FILE) !== 0,
      secret: encrypted ? secret : undefined,
    };
  }
  if (format === "vmdk") return { ...image, external: listsExtents(header) };
  // A guest may keep LUKS on its raw disk, which is no business of ours.
  if (format === "raw" && (record?.luks || !isRaw) && header.toString("latin1", 0, 8) === LUKS_MAGIC)
    return { ...image, secret, capacity: Math.max(0, image.capacity - header.readUInt32BE(104) * 512) };
  return image;
}

/** QEMU's -blockdev options for one layer. */
export function layerOptions(
  path: string,
  format: string,
  isBlock: boolean,
  secretId?: string,
): Record<string, unknown> {
  const driver = driverOf(format, secretId !== undefined);
  const key = { "key-secret": secretId };
  return {
    driver,
    file: { driver: isBlock ? "host_device" : "file", filename: path },
    ...(secretId && (driver === "luks" ? key : { encrypt: { format: "luks", ...key } })),
  };
}

/** Reads what volumes and their backing files hold. */
export class Images {
  constructor(
    private readonly records: FormatRecords,
    private readonly bus: Bus,
  ) {}

  /** `role` says in errors what the file is. */
  stat(path: string, role = "volume"): Promise<BigIntStats> {
    return userFiles.stat(path, { bigint: true }).catch(failedAt(`cannot stat ${role} '${path}'`, path, 0));
  }

  async read(path: string, role = "volume"): Promise<Image> {
    const stats = await this.stat(path, role);
    const record = this.records.find(path, identityOf(stats));
    return inspect(path, stats, record, role);
  }

  reveal(secret: SecretReference): Promise<Uint8Array> {
    return revealSecret(this.bus, secret);
  }

  /** The options that open an image with its whole chain, so that qemu-img follows no header by itself. They name what is added to `secrets`. */
  async chainOptions(image: Image, secrets: Map<string, Uint8Array>, depth = 0): Promise<object> {
    const { path, format, secret, stats } = image;
    if (image.external) throw virtError("OPERATION_UNSUPPORTED", `'${path}' keeps its data in another file`);
    if (image.damage)
      throw virtError("OPERATION_FAILED", `cannot read '${path}' as ${format}: ${image.damage}`);
    if (depth > MAX_CHAIN)
      throw virtError("OPERATION_FAILED", `the backing chain of '${path}' is too long, or a loop`);
    const secretId = secret && `layer${secrets.size}`;
    if (secret && secretId) secrets.set(secretId, await this.reveal(secret));
    const options = layerOptions(path, format, stats.isBlockDevice(), secretId);
    return { ...options, backing: (await this.backingOptions(image, secrets, depth)) ?? null };
  }

  /** The same for what is below an image. */
  async backingOptions(
    image: Image,
    secrets: Map<string, Uint8Array>,
    depth = 0,
  ): Promise<object | undefined> {
    const backing = await this.#backingOf(image);
    return backing && this.chainOptions(backing, secrets, depth + 1);
  }

  async #backingOf({ path, backing }: Image): Promise<Image | undefined> {
    if (!backing) return undefined;
    if (!isAbsolute(backing.path))
      throw virtError(
        "OPERATION_UNSUPPORTED",
        `the backing store '${backing.path}' of '${path}' is not a local file`,
      );
    const found = await this.read(backing.path, `the backing file of '${path}',`);
    if (backing.format === "raw")
      return {
        path: found.path,
        stats: found.stats,
        capacity: found.capacity,
        format: "raw",
        recorded: true,
      };
    const driver = driverOf(found.format, found.secret !== undefined);
    if (backing.format === undefined ? found.recorded || driver === "raw" : backing.format === driver)
      return found;
    throw virtError(
      "OPERATION_INVALID",
      backing.format
        ? `'${path}' takes its backing file '${found.path}' for ${backing.format}, but that is ${driver}`
        : `'${path}' does not give the format of its backing file '${found.path}'. Set it with 'qemu-img rebase -u -F'`,
    );
  }
}

import {
  type Disk,
  type Image,
  imageName,
  isBlockDevice,
  passphraseOf,
  type SecretReference,
  sourcePath,
} from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { choose, type FileNeed, type Properties } from "../command-line/command.js";
import { networkOptions } from "./network.js";

/** For each cache mode: O_DIRECT, whether flushes are ignored, and whether the guest sees a write cache. */
export const CACHE_MODES: Record<string, { direct?: boolean; noFlush?: boolean; writeCache?: "on" | "off" }> =
  {
    default: {},
    none: { direct: true, noFlush: false, writeCache: "on" },
    writeback: { direct: false, noFlush: false, writeCache: "on" },
    writethrough: { direct: false, noFlush: false, writeCache: "off" },
    directsync: { direct: true, noFlush: false, writeCache: "off" },
    unsafe: { direct: false, noFlush: true, writeCache: "on" },
  };

const FORMATS: Record<string, { driver: string; layered?: boolean }> = {
  raw: { driver: "raw" },
  iso: { driver: "raw" },
  qcow2: { driver: "qcow2", layered: true },
  qcow: { driver: "qcow", layered: true },
  qed: { driver: "qed", layered: true },
  vmdk: { driver: "vmdk", layered: true },
  vdi: { driver: "vdi" },
  vpc: { driver: "vpc" },
  vhd: { driver: "vpc" },
};

/** How an image's files and secrets reach whoever opens it. */
export interface ImageAccess {
  file(need: FileNeed): string;
  secret(id: string, reference: SecretReference): void;
}

export interface ImageUse {
  readOnly: boolean;
  settings?: Disk["driver"];
  /** Its place in the definition and what lies on it, for errors. */
  at: string;
  above?: Image;
}

export function formatNode({ index }: Pick<Image, "index">): string {
  return `libvirt-${index}-format`;
}

export function storageNode({ index }: Pick<Image, "index">): string {
  return `libvirt-${index}-storage`;
}

export function secretIds(image: Image): { auth: string; encryption: string } {
  return {
    auth: `${storageNode(image)}-auth-secret0`,
    encryption: `${formatNode(image)}-encryption-secret0`,
  };
}

export function isLayered({ format }: Pick<Image, "format">): boolean {
  return FORMATS[format]?.layered ?? false;
}

/** QEMU's name for the image's format, which is also what an overlay's header says of it. */
export function formatDriver({ format, source }: Image): string {
  const driver = FORMATS[format]?.driver ?? format;
  return source.encryption && driver === "raw" ? "luks" : driver;
}

function storageOptions(
  image: Image,
  { readOnly, settings, at, above }: ImageUse,
  access: ImageAccess,
): Properties {
  const { type, source } = image;
  if (type === "network") {
    const password = source.auth && secretIds(image).auth;
    if (source.auth && password) access.secret(password, source.auth.secret);
    const socket = (path: string): string => access.file({ path, access: "write", what: "socket" });
    return networkOptions(source, at, { socket, password });
  }
  if (type !== "file" && type !== "block" && type !== "volume") unsupported(`${at}/@type`, type);
  if (source.auth) unsupported(`${at}/auth of the type`, type);
  if (source.mode === "direct") unsupported(`${at}/source/@mode`, source.mode);
  const filename = access.file({
    path: sourcePath(image) ?? imageName(image),
    access: readOnly ? "read" : "write",
    what: "storage file",
    under: above && imageName(above),
    asItIs: source.labels?.some(({ model = "dac", relabel }) => model === "dac" && !relabel),
  });
  return { driver: isBlockDevice(image) ? "host_device" : "file", filename, aio: settings?.io };
}

/** The options of an image's two nodes, but for their names and what links them. */
export function imageOptions(
  image: Image,
  use: ImageUse,
  access: ImageAccess,
): { storage: Properties; format: Properties } {
  const { readOnly, settings, at, above } = use;
  const { direct, noFlush } = choose(CACHE_MODES, settings?.cache ?? "default", `${at}/driver/@cache`);
  const cache = direct === undefined ? undefined : { direct, "no-flush": noFlush };
  const storage = { ...storageOptions(image, use, access), cache, "auto-read-only": true, discard: "unmap" };
  choose(FORMATS, image.format, `${at}/${above ? "format" : "driver"}/@type`);
  const [driver, { encryption }] = [formatDriver(image), image.source];
  const key = { "key-secret": secretIds(image).encryption };
  if (encryption) {
    if (driver !== "luks" && driver !== "qcow2") unsupported(`${at}/encryption of the format`, image.format);
    access.secret(key["key-secret"], passphraseOf(encryption));
  }
  const { discard, detectZeroes } = settings ?? {};
  const format = {
    ...{ driver, "read-only": readOnly, cache, discard },
    "cache-size": driver === "qcow2" ? settings?.metadataCache?.size.bytes : undefined,
    // Turning zeroes into holes is only allowed where discarding is.
    "detect-zeroes": detectZeroes === "unmap" && discard !== "unmap" ? "on" : detectZeroes,
    ...(encryption && (driver === "luks" ? key : { encrypt: { format: "luks", ...key } })),
  };
  return { storage, format };
}

/** Links a format node to its storage and to what lies below, so that QEMU never opens a file on a header's word. */
export function linkedFormat(
  image: Image,
  below: Image | undefined,
  { driver, ...rest }: Properties,
): Properties {
  const backing = isLayered(image) ? (below ? formatNode(below) : null) : undefined;
  return { driver, "node-name": formatNode(image), file: storageNode(image), ...rest, backing };
}

/** The nodes of a numbered chain, in the order in which they can be added. */
export function chainNodes(chain: Image[], top: ImageUse, access: ImageAccess): Properties[] {
  return [...chain.entries()].reverse().flatMap(([depth, image]) => {
    const [above, below] = [chain[depth - 1], chain[depth + 1]];
    const at = top.at + "/backingStore".repeat(depth);
    const { storage, format } = imageOptions(
      image,
      { ...top, at, above, readOnly: top.readOnly || depth > 0 },
      access,
    );
    if (below && !isLayered(image)) unsupported(`${at}/backingStore under the format`, image.format);
    return [
      { driver: storage.driver, "node-name": storageNode(image), ...storage },
      linkedFormat(image, below, format),
    ];
  });
}

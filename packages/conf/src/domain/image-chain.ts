import { DocumentFormat } from "../xml/document.js";
import type { Disk } from "./devices/disk.js";
import {
  type BackingStore,
  backingStore,
  hasSource,
  type ImageFormat,
  type Source,
  type StorageType,
  sourcePath,
} from "./devices/storage-source.js";

/** One layer of a disk, wherever in the XML it stands. A chain of them starts with the one that is written to. */
export interface Image {
  type: StorageType;
  format: ImageFormat;
  source: Source;
  /** Its number in a running guest. */
  index?: number;
}

export function imagesOf(store: BackingStore | undefined): Image[] {
  if (!store?.type) return [];
  const { type, format = "raw", source = {}, index } = store;
  return [{ type, format, source, index }, ...imagesOf(store.backingStore)];
}

/** Says that nothing lies below the last image. */
export function storeOf([image, ...below]: Image[]): BackingStore {
  return image ? { ...image, backingStore: storeOf(below) } : {};
}

/** As far as the definition names it. Empty for an empty drive. */
export function chainOf(disk: Disk): Image[] {
  if (!hasSource(disk)) return [];
  const { index, auth = disk.auth, encryption = disk.encryption, ...place } = disk.source ?? {};
  const top = { type: disk.type, format: disk.driver.type, source: { ...place, auth, encryption }, index };
  return [top, ...imagesOf(disk.backingStore)];
}

export function setChain(disk: Disk, [top, ...below]: Image[]): void {
  disk.type = top?.type ?? disk.type;
  disk.driver = { ...disk.driver, type: top?.format ?? "raw" };
  disk.source = top && { ...top.source, index: top.index };
  disk.backingStore = top && storeOf(below);
  disk.auth = undefined;
  disk.encryption = undefined;
}

export function withoutIndexes(chain: Image[]): Image[] {
  return chain.map((image) => ({ ...image, index: undefined }));
}

export function localImage(path: string, format: ImageFormat, type: "file" | "block" = "file"): Image {
  return { type, format, source: type === "block" ? { dev: path } : { file: path } };
}

export function isBlockDevice({ type, source }: Image): boolean {
  return (source.resolved?.type ?? type) === "block";
}

/** Its path, or for one on the network a name of the kind that QEMU takes for a backing file. */
export function imageName(image: Image): string {
  const path = sourcePath(image);
  if (path) return path;
  const { protocol, name = "", hosts: [host] = [], pool, volume } = image.source;
  if (image.type === "volume") return `${pool}/${volume}`;
  if (protocol === "rbd") return `rbd:${name}`;
  if (host?.socket) return `${protocol}+unix:///${name}?socket=${host.socket}`;
  const address = host?.name?.includes(":") ? `[${host.name}]` : (host?.name ?? "");
  return `${protocol}://${address}${host?.port ? `:${host.port}` : ""}/${name.replace(/^\//, "")}`;
}

/** A chain on its own, for records. */
export const chainXml: DocumentFormat<BackingStore> = new DocumentFormat(backingStore, "image_chain");

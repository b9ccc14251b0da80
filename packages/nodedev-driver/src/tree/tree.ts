import { dirname } from "node:path";
import type { NodeDevice } from "@virtbus/conf";
import { type NodeDeviceEvent, NodeDeviceLifecycle, virtError } from "@virtbus/protocol";
import type { Folder } from "../sysfs.js";
import { COMPUTER, computer } from "./computer.js";
import type { Kind } from "./kind.js";
import { net } from "./net.js";
import { drm, mediated, pci } from "./pci.js";
import { drive, scsiDevice, scsiGeneric, scsiHost, scsiTarget } from "./storage.js";
import { nodeOf, udevRecord } from "./udev.js";
import { usbDevice, usbInterface } from "./usb.js";

// biome-ignore format: a plain list
const KINDS: Kind[] = [pci, mediated, drm, usbDevice, usbInterface, net, scsiHost, scsiTarget, scsiDevice, scsiGeneric, drive];

export interface TreeEntry {
  name: string;
  /** Its own type first. */
  capabilities: string[];
  /** The computer has none. */
  source?: { folder: Folder; kind: Kind };
}

/**
 * The host's devices by name. Only the names are kept: what is said of a device is read when it is asked for.
 * The kernel's messages keep them current, and a list or a miss looks again, for where those do not arrive.
 */
export class DeviceTree {
  /** By their folders' paths. */
  readonly #entries = new Map<string, TreeEntry>();
  readonly #computer: TreeEntry = { name: COMPUTER, capabilities: ["system"] };
  #announce: (event: NodeDeviceEvent) => void = () => {};

  constructor(
    private readonly root: Folder,
    announce: (event: NodeDeviceEvent) => void,
  ) {
    this.rescan();
    this.#announce = announce;
  }

  rescan(): void {
    const found = new Map<string, TreeEntry>();
    for (const kind of KINDS) {
      const links = this.root.at("sys", kind.folder);
      for (const folder of links.list().flatMap((name) => links.follow(name) ?? [])) {
        const entry = this.#identify(folder, kind);
        if (entry) found.set(folder.path, entry);
      }
    }
    for (const path of new Set([...this.#entries.keys(), ...found.keys()])) this.#put(path, found.get(path));
  }

  /** Looks again at the one device that the kernel or udev spoke of. `path` is below /sys. */
  notice(action: string, subsystem: string, path: string): void {
    const folder = this.root.at("sys", path);
    const kinds =
      action === "remove" || !folder.has()
        ? []
        : KINDS.filter((kind) => kind.folder.split("/")[1] === subsystem);
    const entry = kinds.map((kind) => this.#identify(folder, kind)).find(Boolean);
    if (!this.#put(folder.path, entry) && entry && action !== "add")
      this.#announce({ dev: { name: entry.name }, update: {} });
  }

  all(): TreeEntry[] {
    this.rescan();
    return [this.#computer, ...this.#entries.values()];
  }

  get(name: string): TreeEntry {
    const known = [this.#computer, ...this.#entries.values()].find((entry) => entry.name === name);
    const entry =
      known && (known.source?.folder.has() ?? true) ? known : this.all().find((one) => one.name === name);
    if (!entry) throw virtError("NO_NODE_DEVICE", `no node device with matching name '${name}'`);
    return entry;
  }

  /** The nearest device that it hangs from. */
  parentOf({ source }: TreeEntry): string | undefined {
    if (!source) return undefined;
    for (let path = dirname(source.folder.path); path !== "/"; path = dirname(path)) {
      const parent = this.#entries.get(path);
      if (parent) return parent.name;
    }
    return COMPUTER;
  }

  describe(entry: TreeEntry): NodeDevice {
    if (!entry.source) return computer(this.root);
    const { folder, kind } = entry.source;
    return {
      name: entry.name,
      path: folder.path,
      node: nodeOf(folder),
      links: udevRecord(folder, this.root).links.map((link) => `/dev/${link}`),
      parent: this.parentOf(entry),
      driver: folder.driver,
      capability: kind.describe(folder, this.root),
    };
  }

  #identify(folder: Folder, kind: Kind): TreeEntry | undefined {
    const name = kind
      .name(folder, this.root)
      ?.filter(Boolean)
      .join("_")
      .replace(/[^a-z\d]/gi, "_");
    if (!name) return undefined;
    return { name, capabilities: [kind.type, ...(kind.extras?.(folder) ?? [])], source: { folder, kind } };
  }

  /** Whether a name came or went. */
  #put(path: string, entry: TreeEntry | undefined): boolean {
    const before = this.#entries.get(path);
    if (entry) this.#entries.set(path, entry);
    else this.#entries.delete(path);
    if (before?.name === entry?.name) return false;
    const say = ({ name }: TreeEntry, event: number): void =>
      this.#announce({ dev: { name }, lifecycle: { event, detail: 0 } });
    if (before) say(before, NodeDeviceLifecycle.DELETED);
    if (entry) say(entry, NodeDeviceLifecycle.CREATED);
    return true;
  }
}

import { type Image, imageName, type SecretReference } from "@virtbus/conf";
import { imageSpecifier, qemuImg, userFiles } from "@virtbus/host";
import * as v from "valibot";
import type { Properties } from "../command-line/command.js";
import type { Images } from "./images.js";
import { formatDriver, type ImageAccess, imageOptions, isLayered } from "./nodes.js";

const Info = v.object({
  "virtual-size": v.number(),
  snapshots: v.optional(
    v.array(v.object({ id: v.string(), name: v.string(), "vm-state-size": v.number() })),
    [],
  ),
  "format-specific": v.optional(
    v.object({
      data: v.object({
        bitmaps: v.optional(v.array(v.object({ name: v.string(), flags: v.array(v.string()) }))),
      }),
    }),
  ),
});

export interface ImageContents {
  capacity: number;
  snapshots: { id: string; name: string; hasMemory: boolean }[];
  /** Those that no crash has left unreliable are `whole`. */
  bitmaps: { name: string; whole: boolean }[];
}

/** Work on images that no guest is writing to. QEMU's own locks refuse one that is. */
export class OfflineImages {
  constructor(private readonly images: Images) {}

  /** Also for an image that is open, as far as it has been flushed. */
  async inspect(image: Image): Promise<ImageContents> {
    const output = await this.#run("info", (name) => ["--output=json", "--force-share", name([image])]);
    const info = v.parse(Info, JSON.parse(output));
    return {
      capacity: info["virtual-size"],
      snapshots: info.snapshots.map(({ id, name, ...rest }) => ({
        id,
        name,
        hasMemory: rest["vm-state-size"] > 0,
      })),
      bitmaps: (info["format-specific"]?.data.bitmaps ?? []).map(({ name, flags }) => ({
        name,
        whole: !flags.includes("in-use"),
      })),
    };
  }

  async snapshot(action: "create" | "apply" | "delete", image: Image, tag: string): Promise<void> {
    await this.#run("snapshot", (name) => [`-${action[0]}`, tag, name([image])]);
  }

  /** Writes the top image's data into the one below, and leaves the top as it is. */
  async commit(chain: Image[]): Promise<void> {
    await this.#run("commit", (name) => ["-q", "-d", name(chain)]);
  }

  /** Only rewrites the header, so the new base must read as the old one did. */
  async rebase(image: Image, base: Image): Promise<void> {
    await this.#run("rebase", (name) => [
      "-q",
      "-u",
      "-b",
      imageName(base),
      "-F",
      formatDriver(base),
      name([image]),
    ]);
  }

  async removeBitmap(image: Image, bitmap: string): Promise<void> {
    await this.#run("bitmap", (name) => ["--remove", "--", name([image]), bitmap]);
  }

  /** Gives `to` those of the named bitmaps that `from` has, in place of its own. */
  async carryBitmaps(from: Image, to: Image, names: string[]): Promise<void> {
    if (names.length === 0 || to.format !== "qcow2") return;
    const [theirs, own] = await Promise.all([this.inspect(from), this.inspect(to)]);
    for (const bitmap of names) {
      if (own.bitmaps.some(({ name }) => name === bitmap)) await this.removeBitmap(to, bitmap);
      if (!theirs.bitmaps.some(({ name, whole }) => name === bitmap && whole)) continue;
      await this.#run("bitmap", (name) => [
        "--add",
        "--merge",
        bitmap,
        "-b",
        name([from]),
        "--",
        name([to]),
        bitmap,
      ]);
    }
  }

  async #run(command: string, args: (name: (chain: Image[]) => string) => string[]): Promise<string> {
    const wanted = new Map<string, SecretReference>();
    const paths = new Set<string>();
    const access: ImageAccess = {
      file({ path }) {
        paths.add(path);
        return path;
      },
      secret: (id, reference) => wanted.set(id, reference),
    };
    let index = 0;
    const nested = ([image, ...below]: Image[]): Properties | null => {
      if (!image) return null;
      const use = { readOnly: false, at: "devices/disk" };
      const { storage, format } = imageOptions({ ...image, index: ++index }, use, access);
      // qemu-img knows best what it has to write to.
      const file = { ...storage, "auto-read-only": undefined };
      return {
        ...format,
        "read-only": undefined,
        file,
        backing: isLayered(image) ? nested(below) : undefined,
      };
    };
    const argv = args((chain) => imageSpecifier(nested(chain) ?? {}));
    await Promise.all([...paths].map((path) => userFiles.requireResponsive(path)));
    const secrets = new Map<string, Uint8Array>();
    for (const [id, reference] of wanted) secrets.set(id, await this.images.reveal(reference));
    return qemuImg(command, argv, { secrets });
  }
}

// biome-ignore lint/style/noRestrictedImports: the supervisor runs apart, and gets only paths whose mounts have just answered
import { constants, mkdirSync, type Stats, writeFileSync } from "node:fs";
// biome-ignore lint/style/noRestrictedImports: the supervisor runs apart, and gets only paths whose mounts have just answered
import { access, realpath, stat } from "node:fs/promises";
import { normalize } from "node:path";
import {
  bindMount,
  Descriptor,
  detachMount,
  failedTo,
  // biome-ignore lint/style/noRestrictedImports: the supervisor runs apart, and gets only paths whose mounts have just answered
  findWithin,
  hasCode,
  keepMountsToSelf,
  mountFresh,
  Namespace,
  O_PATH,
  runToEnd,
  setMountReadOnly,
  systemError,
} from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import { type MountOrder, type Order, STAGE, staged } from "../plan/order.js";
import { RunFolder } from "../run-folder.js";
import { makeDev } from "./dev.js";

/** A container has its own of these, and must not find the host's by unmounting them. */
const HOST_INTERFACES = ["proc", "sys", "dev"];

/**
 * A container's file systems, side by side in a mount namespace of their own, from which runc puts
 * them together. Nothing is mounted on the host, so nothing is left there whenever we die, and nothing
 * here writes to the container's root.
 */
export class Stage implements Disposable {
  readonly #namespace = Namespace.create("mnt");
  #floor: Descriptor | undefined;
  /** What is staged so far, by its path in the container. A later one covers an earlier one. */
  readonly #layers: { target: string; name: string }[] = [];

  constructor(
    private readonly order: Order,
    private readonly signal: AbortSignal,
  ) {}

  async build(): Promise<void> {
    const { root, mounts, spec } = this.order;
    const { meminfo } = new RunFolder(this.order.folder);
    writeFileSync(meminfo, "", { mode: 0o444 });
    this.#floor = this.visit(() => {
      keepMountsToSelf();
      mountFresh("tmpfs", STAGE, "mode=711");
      return Descriptor.open(STAGE, O_PATH);
    });
    await this.#add("root", root);
    this.visit(() => {
      this.#bind("meminfo", meminfo, false);
      setMountReadOnly(staged("meminfo"), true);
      if (spec.mounts.some(({ source }) => source === staged("sys"))) {
        this.#bind("sys", "/sys", true, true);
        setMountReadOnly(staged("sys"), true, true);
      }
      mkdirSync(staged("dev"));
      makeDev(staged("dev"), this.order);
    });
    this.#layers.push({ target: "/dev", name: "dev" });
    for (const [index, mount] of mounts.entries()) await this.#add(String(index), mount);
  }

  visit<T>(work: () => T): T {
    this.signal.throwIfAborted();
    return this.#namespace.visit(work);
  }

  /** The way from outside to something on the stage. */
  path(name: string): string {
    return `${this.#floor?.path}/${name}`;
  }

  /** What the container will have at a path. No link leads out of the file system that it is on. */
  async find(given: string): Promise<Descriptor> {
    const path = normalize(given);
    const layer = this.#layers.findLast(
      ({ target }) => target === "/" || `${path}/`.startsWith(`${target}/`),
    );
    const rest = path.slice(layer?.target.length);
    if (!rest) return Descriptor.open(this.path(layer?.name ?? "root"), O_PATH);
    using top = Descriptor.open(this.path(layer?.name ?? "root"), O_PATH);
    return await findWithin(top, rest);
  }

  /** runc would make a folder that is missing, where libvirt refuses. */
  async requireFolder(path: string, what: string): Promise<void> {
    if (/^\/(proc|sys)(\/|$)/.test(path) || this.#layers.some(({ target }) => target.startsWith(`${path}/`)))
      return;
    using found = await this.find(path).catch(failedTo(`${what} '${path}'`));
    if (!(await stat(found.path)).isDirectory())
      throw virtError("SYSTEM_ERROR", `${what} '${path}': Not a directory`);
  }

  [Symbol.dispose](): void {
    this.#floor?.[Symbol.dispose]();
    this.#namespace[Symbol.dispose]();
  }

  async #add(name: string, mount: MountOrder): Promise<void> {
    const { uid, gid } = this.order.owner;
    if (mount.kind === "ram") {
      mkdirSync(this.path(name));
      this.visit(() => mountFresh("tmpfs", staged(name), `size=${mount.sizeKib}k,uid=${uid},gid=${gid}`));
    } else if (mount.kind === "inside") {
      using found = await this.find(mount.source).catch(
        failedTo(`Failed to find the bind source '${mount.source}' in the container`),
      );
      const isFolder = (await stat(found.path)).isDirectory();
      this.visit(() => this.#bind(name, found.path, isFolder));
    } else {
      // On another thread first, so that storage which hangs does not stop every console.
      const stats = await stat(mount.source).catch(
        failedTo(`Unable to access the filesystem source '${mount.source}'`),
      );
      if (mount.kind !== "host") await this.#mountImage(name, mount, stats);
      else if (name === "root") await this.#bindRoot(mount, stats);
      else this.visit(() => this.#bind(name, mount.source, stats.isDirectory()));
    }
    if (mount.readOnly && name !== "root") this.visit(() => setMountReadOnly(staged(name), true));
    this.#layers.push({ target: mount.target, name });
  }

  #bind(name: string, source: string, isFolder: boolean, recursive = false): void {
    if (isFolder) mkdirSync(staged(name));
    else writeFileSync(staged(name), "");
    try {
      bindMount(source, staged(name), recursive);
    } catch (error) {
      throw systemError(`Failed to bind mount '${source}'`, error);
    }
  }

  async #bindRoot({ source, readOnly }: { source: string; readOnly: boolean }, stats: Stats): Promise<void> {
    if (!stats.isDirectory())
      throw virtError("CONFIG_UNSUPPORTED", `the container's root '${source}' is not a directory`);
    const isHosts = (await realpath(source)) === "/";
    const writable = await access(source, constants.W_OK).then(
      () => true,
      () => false,
    );
    this.visit(() => {
      this.#bind("root", source, true, true);
      for (const name of isHosts ? HOST_INTERFACES : []) unmountAll(staged(`root/${name}`));
      if (!readOnly) return;
      setMountReadOnly(staged("root"), true, true);
      // runc closes the top once it has made the mount points. A mapped root could open that again.
      if (writable && !this.order.spec.linux.uidMappings) setMountReadOnly(staged("root"), false);
    });
  }

  /** mount(8) finds the file system's type, and a loop device that frees itself. */
  async #mountImage(
    name: string,
    { kind, source, readOnly }: MountOrder & { source: string },
    stats: Stats,
  ): Promise<void> {
    if (!(kind === "file" ? stats.isFile() : stats.isBlockDevice()))
      throw virtError(
        "CONFIG_UNSUPPORTED",
        `the filesystem source '${source}' must be a ${kind === "file" ? "file" : "block device"}`,
      );
    mkdirSync(this.path(name));
    const args = [
      "--no-mtab",
      "--internal-only",
      readOnly ? "--read-only" : "--read-write",
      ...(kind === "file" ? ["-o", "loop"] : []),
    ];
    const { status, stderr } = await this.visit(() =>
      runToEnd("mount", [...args, "--source", source, "--target", staged(name)], {
        signal: this.signal,
        env: this.order.env,
      }),
    );
    const [reason] = stderr.replace(`mount: ${staged(name)}: `, "").split("\n");
    if (status !== 0) throw virtError("SYSTEM_ERROR", `Failed to mount '${source}': ${reason}`);
  }
}

function unmountAll(path: string): void {
  try {
    while (true) detachMount(path);
  } catch (error) {
    if (!hasCode(error, "EINVAL", "ENOENT")) throw error;
  }
}

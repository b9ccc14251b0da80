import { openSync, readFileSync } from "node:fs";
import { libc } from "../libc.js";
import { type Mount, parseMountTable } from "../mount-table.js";

const poll = libc.func("int poll(void *, unsigned long, int)");

const MOUNT_INFO = "/proc/self/mountinfo";
const POLLPRI = 2;

/** File systems that the kernel serves by itself. Any other kind is taken to have a server. */
const LOCAL_TYPES: ReadonlySet<string> = new Set([
  ...["ext2", "ext3", "ext4", "xfs", "btrfs", "bcachefs", "zfs", "f2fs", "jfs", "overlay"],
  ...["vfat", "exfat", "ntfs3", "iso9660", "udf", "squashfs", "erofs"],
  ...["tmpfs", "ramfs", "hugetlbfs", "devtmpfs", "devpts", "proc", "sysfs", "cgroup", "cgroup2"],
]);

/** Says which mount a path is on, from the mount table alone. */
export class MountTree {
  readonly root: Mount;
  /** By the parent's id and the target. */
  readonly #children = new Map<string, Mount>();
  readonly #targets: ReadonlySet<string>;

  constructor(mounts: Mount[]) {
    const ids = new Set(mounts.map(({ id }) => id));
    const isTop = ({ id, parent }: Mount): boolean => parent === id || !ids.has(parent);
    // In a chroot, the root need not be in the table.
    const unlisted = { id: -1, parent: -1, device: "root", root: "/", target: "/", source: "", type: "" };
    this.root = mounts.find((mount) => mount.target === "/" && isTop(mount)) ?? unlisted;
    this.#targets = new Set(mounts.map(({ target }) => target));
    for (const mount of mounts) {
      const parent = isTop(mount) ? this.root.id : mount.parent;
      if (mount !== this.root) this.#children.set(`${parent} ${mount.target}`, mount);
    }
  }

  /** The mount of a path that has no link, "." or ".." in it. */
  mountOf(realPath: string): Mount {
    let mount = this.root;
    for (let end = 0; end < realPath.length; ) {
      const slash = realPath.indexOf("/", end + 1);
      end = slash < 0 ? realPath.length : slash;
      mount = this.#topmost(mount, realPath.slice(0, end));
    }
    return mount;
  }

  /** Whether a mount depends on a server, as NFS and FUSE do. Without the root nothing runs, so it never counts. */
  isRemote(mount: Mount): boolean {
    return mount !== this.root && !LOCAL_TYPES.has(mount.type);
  }

  #topmost(below: Mount, target: string): Mount {
    const above = this.#targets.has(target) && this.#children.get(`${below.id} ${target}`);
    return above ? this.#topmost(above, target) : below;
  }
}

let watcher: number | undefined;
let current: MountTree | undefined;

/** The mounts as they are now. The table is read again only when the kernel says that it has changed. */
export function currentMounts(): MountTree {
  watcher ??= openSync(MOUNT_INFO, "r");
  const changed = poll(Int32Array.of(watcher, POLLPRI), 1, 0) !== 0;
  if (changed || !current) current = new MountTree(parseMountTable(readFileSync(MOUNT_INFO, "utf8")));
  return current;
}

import { checked, libc } from "./libc.js";

const mount = libc.func("int mount(const char *, const char *, const char *, unsigned long, const char *)");
const umount2 = libc.func("int umount2(const char *, int)");
const mountSetattr = libc.func("long syscall(long, long, const char *, long, const void *, size_t)");

const MS_NOSUID = 2;
const MS_BIND = 0x1000;
const MS_REC = 0x4000;
const MS_SLAVE = 0x80000;
const DETACH_WITHOUT_FOLLOWING = 2 | 8;
const MOUNT_SETATTR = 442;
const AT_FDCWD = -100;
const AT_RECURSIVE = 0x8000;
const MOUNT_ATTR_RDONLY = 1n;

/** From now on this namespace sees the host's mounts come and go, and the host sees none of its own. */
export function keepMountsToSelf(): void {
  checked("mount", mount(null, "/", null, MS_REC | MS_SLAVE, null));
}

/** Mounts a new file system of a kind that has no storage. */
export function mountFresh(type: "tmpfs" | "devpts", target: string, options: string): void {
  checked("mount", mount(type, target, type, type === "devpts" ? MS_NOSUID : 0, options));
}

export function bindMount(source: string, target: string, recursive = false): void {
  checked("mount", mount(source, target, null, MS_BIND | (recursive ? MS_REC : 0), null));
}

export function detachMount(target: string): void {
  checked("umount2", umount2(target, DETACH_WITHOUT_FOLLOWING));
}

/** Changes this one mount, or all below it too, and not the file system. */
export function setMountReadOnly(target: string, readOnly: boolean, recursive = false): void {
  const attributes = BigUint64Array.of(
    readOnly ? MOUNT_ATTR_RDONLY : 0n,
    readOnly ? 0n : MOUNT_ATTR_RDONLY,
    0n,
    0n,
  );
  checked(
    "mount_setattr",
    mountSetattr(
      MOUNT_SETATTR,
      AT_FDCWD,
      target,
      recursive ? AT_RECURSIVE : 0,
      attributes,
      attributes.byteLength,
    ),
  );
}

import { writeFileSync } from "node:fs";
import { readIfPresent } from "./durable-file.js";
import { systemError } from "./libc.js";

/** `name` is a path below /proc/sys/net. Undefined if this kernel, or this link, does not have it. */
export function readSysctl(name: string): string | undefined {
  return readIfPresent(`/proc/sys/net/${name}`).trim() || undefined;
}

/** Does nothing where the setting does not exist, such as those of IPv6 on a host without it. */
export function writeSysctl(
  name: string,
  value: number | string,
  label: string = `net.${name.replaceAll("/", ".")}`,
): void {
  try {
    if ((readSysctl(name) ?? String(value)) !== String(value))
      writeFileSync(`/proc/sys/net/${name}`, String(value));
  } catch (error) {
    throw systemError(`Cannot set ${label}`, error);
  }
}

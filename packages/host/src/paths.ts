import { join } from "node:path";

/** Whether a path is a folder or lies below it. Both must be resolved already. */
export function isWithin(path: string, folder: string): boolean {
  return `${path}/`.startsWith(join(folder, "/"));
}

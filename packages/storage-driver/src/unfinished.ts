import { randomUUID } from "node:crypto";
import { PARTIAL } from "@virtbus/host";

/** The name of a volume or an item while it is being made or removed. */
export const unfinishedName = (): string => `.virtbus-${randomUUID()}${PARTIAL}`;

export const isUnfinished = (name: string): boolean => name.startsWith(".virtbus-") && name.endsWith(PARTIAL);

/** Whether text names an entry of a folder, and one that is not ours and that XML can hold. */
export const isEntryName = (name: string): boolean =>
  !/^\.{0,2}$|\/|[^\P{Cc}\t\n\r\x7f-\x9f]/u.test(name) && !isUnfinished(name);

import { randomUUID } from "node:crypto";
import { PARTIAL } from "@virtbus/host";

/** The name of a volume or an item while it is being made or removed. */
export const unfinishedName = (): string => `.virtbus-${randomUUID()}${PARTIAL}`;

export const isUnfinished = (name: string): boolean => name.startsWith(".virtbus-") && name.endsWith(PARTIAL);

/** Whether a client's text names an entry of a folder, and one that is not ours. */
export const isEntryName = (name: string): boolean => !/^\.{0,2}$|[/\0]/.test(name) && !isUnfinished(name);

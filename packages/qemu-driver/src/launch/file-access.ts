import { constants } from "node:fs";
import { dirname } from "node:path";
import {
  canEnter,
  type Descriptor,
  explainDenial,
  explainMode,
  hasCode,
  O_PATH,
  ownCredentials,
  Permission,
  systemError,
  userFiles,
} from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import type { QemuAccount } from "../account.js";
import type { FileNeed } from "../command-line/command.js";
import type { Loans } from "./loans.js";

function named({ path, what, under }: FileNeed): string {
  return under === undefined ? `${what} '${path}'` : `backing file '${path}' of ${what} '${under}'`;
}

function wanted({ access }: FileNeed): number {
  return access === "write" ? Permission.READ | Permission.WRITE : Permission.READ;
}

/** For `.catch`: says which file we could not open, and if it is for lack of permission, whose. */
export function cannotAccess(need: FileNeed): (cause: unknown) => Promise<never> {
  return async (cause) => {
    const error = systemError(`Cannot access ${named(need)}`, cause);
    const why = hasCode(cause, "EACCES") && (await explainDenial(need.path, ownCredentials(), wanted(need)));
    if (why) error.message += `: ${why}`;
    throw error;
  };
}

/**
 * Lets QEMU's user open a file. For one below a folder that it may not enter, such as a home, it
 * returns a descriptor that must be handed over. Nobody's folder has to be opened up for it.
 */
export async function grantFile(
  need: FileNeed,
  { account, loans }: { account: QemuAccount; loans: Loans },
  token: string,
): Promise<Descriptor | undefined> {
  // Such a file lies in a folder where anyone may leave a link.
  const flags = need.create ? constants.O_CREAT | constants.O_NOFOLLOW | constants.O_NONBLOCK : O_PATH;
  await using file = await userFiles.open(need.path, flags, 0o600).catch(cannotAccess(need));
  if (!account.separate) return undefined;
  if (need.what !== "folder" && (await file.stat()).isDirectory())
    throw virtError("INVALID_ARG", `the ${named(need)} is a folder`);
  if (!need.asItIs) await loans.lend(file, wanted(need), token);
  const folders = new Set([dirname(need.path), dirname(await file.realpath())]);
  const enterable = await Promise.all([...folders].map((folder) => canEnter(folder, account)));
  return enterable.includes(false) ? await file.pin() : undefined;
}

/** Adds to QEMU's "Permission denied" which of the files keeps it out, and why. Call it while they are still lent. */
export async function explained(
  words: string,
  needs: Iterable<FileNeed>,
  account: QemuAccount,
): Promise<string> {
  if (!words.includes("Permission denied")) return words;
  const lines = [words];
  for (const need of needs) {
    const why = await explainMode(need.path, account, wanted(need));
    if (why) lines.push(`QEMU cannot use the ${named(need)}: ${why}`);
  }
  return lines.join("\n");
}

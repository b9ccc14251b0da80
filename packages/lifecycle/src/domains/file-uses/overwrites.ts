/** Keeps a slip of the hand from putting a save, a copy or a log in the place of a disk. */
import type { DomainDefinition } from "@virtbus/conf";
import { characterDevices } from "@virtbus/conf";
import { unlessUnresponsive, userFiles } from "@virtbus/host";
import { type FileUse, virtError } from "@virtbus/protocol";
import type { Domains } from "../domains.js";
import { fileIdentity } from "./chain-reader.js";
import { namedFiles } from "./named-files.js";

const SECTOR_BYTES = 512;

async function identityOf(path: string): Promise<string | undefined> {
  const stats = await userFiles.stat(path, { bigint: true }).catch(unlessUnresponsive);
  return stats && fileIdentity(stats);
}

function refuse(path: string, user: string): never {
  throw virtError("OPERATION_INVALID", `cannot overwrite '${path}': ${user} needs it`);
}

/** Refuses a path whose file a domain needs, in a way that `counts`. */
export async function requireUnneeded(
  domains: Domains,
  path: string,
  counts: (use: FileUse) => boolean = () => true,
): Promise<void> {
  const identity = await identityOf(path);
  if (identity === undefined) return;
  const use = (await domains.fileUses.list()).find((one) => one.identity === identity && counts(one));
  if (!use) return;
  const domain = `domain '${use.dom.name}'`;
  refuse(path, use.snapshot === undefined ? domain : `snapshot '${use.snapshot}' of ${domain}`);
}

/** Every image has a zero in its first sector, and few logs do. This spares most starts a look at all domains. */
async function mayBeImage(path: string): Promise<boolean> {
  if (!(await userFiles.stat(path).catch(unlessUnresponsive))?.isFile()) return false;
  await using file = await userFiles.open(path).catch(unlessUnresponsive);
  const sector = await file?.read(Buffer.alloc(SECTOR_BYTES), 0, SECTOR_BYTES, 0);
  return sector?.buffer.subarray(0, sector.bytesRead).includes(0) ?? false;
}

/** The files that a guest's ports and sound are written to. */
function outputFiles({ devices }: DomainDefinition): string[] {
  const ports = characterDevices(devices);
  return [
    ...ports.map(({ type, source }) => (type === "file" ? source?.path : undefined)),
    ...ports.map(({ log }) => log?.file),
    ...devices.audios.map(({ path }) => path),
  ].filter((path) => path !== undefined);
}

/** Refuses a definition that would write its output over a file of its own, or of another domain. */
export async function requireSafeOutputs(domains: Domains, definition: DomainDefinition): Promise<void> {
  for (const path of new Set(outputFiles(definition))) {
    if (!(await mayBeImage(path))) continue;
    const ownFiles = namedFiles(definition).flatMap(({ chain }) => chain.map(({ name }) => name));
    const own = await Promise.all(ownFiles.map(identityOf));
    if (own.includes(await identityOf(path))) refuse(path, `domain '${definition.name}'`);
    await requireUnneeded(domains, path);
  }
}

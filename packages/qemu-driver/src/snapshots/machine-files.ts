/** Keeps a stopped machine's UEFI variables and TPM, which QEMU overwrites when it loads a snapshot's memory. */
import { promisify } from "node:util";
import { gunzip, gzip } from "node:zlib";
import type { DomainDefinition } from "@virtbus/conf";
import { ifMissing, userFiles } from "@virtbus/host";
import type { Scope } from "../history/scope.js";

/** The entry for the variables' file that the definition names, beside those of `MachineState.pack`. */
const NAMED_NVRAM = "named-nvram";

export async function packMachineFiles(
  { qemu }: Scope,
  definition: DomainDefinition,
): Promise<Record<string, string>> {
  const packed = await qemu.machineState.pack(definition);
  const path = definition.os.nvram?.path;
  const variables = path && (await userFiles.readFile(path).catch(ifMissing));
  if (variables) packed[NAMED_NVRAM] = (await promisify(gzip)(variables)).toString("base64");
  return packed;
}

export async function restoreMachineFiles(
  { qemu }: Scope,
  definition: DomainDefinition,
  { [NAMED_NVRAM]: variables, ...packed }: Record<string, string>,
): Promise<void> {
  await qemu.machineState.unpack(definition, packed);
  const path = definition.os.nvram?.path;
  if (!path || variables === undefined) return;
  // In place, so that the user's file keeps its owner, mode and links.
  await using file = await userFiles.open(path, "r+").catch(ifMissing);
  await file?.writeFile(await promisify(gunzip)(Buffer.from(variables, "base64")));
  await file?.sync();
}

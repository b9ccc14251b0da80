import { userFiles } from "@virtbus/host";

/** Fields whose text is for people or for the guest, whatever it looks like. */
const NOT_OF_THE_HOST: ReadonlySet<string> = new Set([
  "title",
  "description",
  "metadata",
  "cmdline",
  "target",
  "passwd",
  "serial",
  "init",
  "initArgs",
  "initEnv",
  "initDir",
]);

/**
 * The paths on the host that a definition, or a part of one, names. They are known by their
 * form and not by their place, so that those of a new kind of device cannot be forgotten.
 */
export function hostPaths(part: unknown, found: Set<string> = new Set()): Set<string> {
  if (typeof part === "string" && part.startsWith("/")) found.add(part);
  if (typeof part !== "object" || part === null) return found;
  for (const [field, value] of Object.entries(part)) if (!NOT_OF_THE_HOST.has(field)) hostPaths(value, found);
  return found;
}

/** Fails if a mount hangs under one of these paths, before a hypervisor gets stuck on it. */
export async function requireResponsiveMounts(part: object): Promise<void> {
  await Promise.all([...hostPaths(part)].map((path) => userFiles.requireResponsive(path)));
}

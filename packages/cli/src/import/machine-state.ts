import { existsSync, readdirSync, statSync } from "node:fs";
import { mkdir, readFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { childAt, childrenOf, type DomainDefinition, textOf, type XmlElement } from "@virtbus/conf";
import { failedTo, type Layout, writeDurably } from "@virtbus/host";
import type { Source } from "./source.js";

export interface Copy {
  from: string;
  to: string;
}

/** A path that the user chose is the guest's own, like that of a disk. */
const isLibvirts = (path: string, { state, config }: Source): boolean =>
  /\/libvirt\/qemu\/nvram\/[^/]+$/.test(path) ||
  [state, config].some((folder) => path.startsWith(`${folder}/`));

const nvramIn = ({ state }: Layout, uuid: string): string => join(state, "qemu/nvram", `${uuid}_VARS.fd`);

/** Points a <domain> at virtbus's copy of its UEFI variables, or the guest would write to libvirt's. */
export function redirectNvram(
  domain: XmlElement | undefined,
  uuid: string,
  source: Source,
  root: Layout,
): void {
  const nvram = childAt(domain, "os", "nvram");
  if (!nvram) return;
  const [file] = childrenOf(nvram, "source");
  if (!isLibvirts(file?.attributes.get("file") ?? textOf(nvram).trim(), source)) return;
  nvram.attributes.delete("type");
  nvram.children = [nvramIn(root, uuid)];
}

/** The files of a domain's UEFI variables and TPM, and what of these libvirt has no files for. */
export function machineStateOf(
  { name, uuid, os, devices }: DomainDefinition,
  named: string | undefined,
  source: Source,
  root: Layout,
): { copies: Copy[]; absent: string[] } {
  const [copies, absent]: [Copy[], string[]] = [[], []];
  if (named ? isLibvirts(named, source) : os.firmware === "efi" || os.loader?.type === "pflash") {
    const kept = join(source.state, "qemu/nvram", basename(named || `${name}_VARS.fd`));
    const from = [kept, named ?? ""].find(existsSync);
    if (from) copies.push({ from, to: nvramIn(root, uuid) });
    else absent.push("UEFI variables");
  }
  for (const { backend } of devices.tpms?.filter(({ backend }) => backend.type === "emulator") ?? []) {
    const version = backend.version === "1.2" ? "tpm1.2" : "tpm2";
    const folder = ["swtpm", "qemu/swtpm"]
      .map((place) => join(source.state, place, uuid, version))
      .find(existsSync);
    if (!folder) absent.push("TPM state");
    else
      for (const file of readdirSync(folder).filter((each) => !each.startsWith(".")))
        copies.push({ from: join(folder, file), to: join(root.state, "qemu/tpm", uuid, file) });
  }
  return { copies, absent };
}

/** A copy that the guest has written to under virtbus is the later one, and must stay. */
export function isOutdated({ from, to }: Copy): boolean {
  return !existsSync(to) || statSync(from).mtimeMs > statSync(to).mtimeMs;
}

export async function copyDurably({ from, to }: Copy): Promise<void> {
  const failed = failedTo(`Cannot copy '${from}' to '${to}'`);
  const content = await readFile(from).catch(failed);
  await mkdir(dirname(to), { recursive: true, mode: 0o711 }).catch(failed);
  await writeDurably(to, content);
}

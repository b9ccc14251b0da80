import { constants } from "node:fs";
import { dirname, join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import type { DomainDefinition } from "@virtbus/conf";
import { failedTo, ifMissing, PARTIAL, type Rollback, userFiles } from "@virtbus/host";
import { hasFlag, UndefineFlag, virtError } from "@virtbus/protocol";
import { removeImageFile } from "../images/creation.js";
import { installedFirmware } from "./descriptors.js";
import { keepsVariables, selectFirmware } from "./selection.js";

const TPM_FILE = /^tpm2?-\d+\.\w+$/;
const MAX_STATE_BYTES = 128 * 1024 * 1024;

function hasVariables(path: string): Promise<boolean> {
  return userFiles.exists(path).catch(failedTo(`Cannot access nvram '${path}'`));
}

async function writeState(path: string, content: Buffer): Promise<void> {
  const failed = failedTo(`Failed to create file '${path}'`);
  await userFiles.mkdir(dirname(path), { recursive: true, mode: 0o711 }).catch(failed);
  // The folder may be QEMU's user's, who could have left a link there.
  await userFiles.rm(path + PARTIAL, { force: true }).catch(failed);
  await using file = await userFiles.open(path + PARTIAL, "wx", 0o600).catch(failed);
  await file.writeFile(content).catch(failed);
  await file.sync().catch(failed);
  await userFiles.renameDurably(path + PARTIAL, path).catch(failed);
}

/** What a machine keeps from run to run besides its disks: UEFI's variables, and its TPM. Both go by UUID, so a rename loses neither. */
export class MachineState {
  constructor(private readonly directory: string) {}

  tpmFolder({ uuid }: { uuid: string }): string {
    return join(this.directory, "tpm", uuid);
  }

  /** Where a definition names its firmware, tools such as virt-clone expect it to name its variables too. */
  nameNvram(definition: DomainDefinition): void {
    const { os } = definition;
    if (os.loader?.path && keepsVariables(definition))
      os.nvram = { ...os.nvram, path: os.nvram?.path ?? this.#usualNvram(definition) };
  }

  /** The reverse, for a definition that goes to a host with other folders. */
  forgetNvram(definition: DomainDefinition): void {
    const { os } = definition;
    if (os.nvram?.path === this.#usualNvram(definition))
      os.nvram = os.nvram.template ? { ...os.nvram, path: undefined } : undefined;
  }

  /** What a stopped machine keeps in our folders, by name, in base64. One that runs has it in its memory. */
  async pack(definition: DomainDefinition): Promise<Record<string, string>> {
    const tpm = this.tpmFolder(definition);
    const names = ((await userFiles.readdir(tpm).catch(ifMissing)) ?? []).filter((name) =>
      TPM_FILE.test(name),
    );
    const files = [["nvram", this.#usualNvram(definition)], ...names.map((name) => [name, join(tpm, name)])];
    const packed: Record<string, string> = {};
    for (const [name = "", path = ""] of files) {
      await using file = await userFiles.open(path, constants.O_NOFOLLOW).catch(ifMissing);
      if (file) packed[name] = gzipSync(await file.readFile()).toString("base64");
    }
    return packed;
  }

  async unpack(definition: DomainDefinition, packed: Record<string, string>): Promise<void> {
    for (const [name, text] of Object.entries(packed)) {
      const content = gunzipSync(Buffer.from(text, "base64"), { maxOutputLength: MAX_STATE_BYTES });
      if (name === "nvram") await writeState(this.#usualNvram(definition), content);
      else if (TPM_FILE.test(name)) {
        const path = join(this.tpmFolder(definition), name);
        await userFiles.mkdir(dirname(path), { recursive: true, mode: 0o700 });
        await writeState(path, content);
      }
    }
  }

  async selectFirmware(definition: DomainDefinition): Promise<void> {
    const { firmware, loader } = definition.os;
    if (firmware || loader)
      selectFirmware(definition, await installedFirmware(), this.#usualNvram(definition));
  }

  /**
   * Gives a definition whose firmware is selected its variables, if it has none yet or is to start afresh.
   * `undo` learns how to bring back the variables that a reset replaces.
   */
  async provideNvram(definition: DomainDefinition, reset: boolean, undo: Rollback): Promise<void> {
    const { template, path } = definition.os.nvram ?? {};
    if (!path || !keepsVariables(definition)) return;
    const replaces = await hasVariables(path);
    if (replaces && !reset) return;
    if (!template)
      throw virtError(
        "OPERATION_FAILED",
        `unable to find any master var store for loader: ${definition.os.loader?.path}`,
      );
    const content = await userFiles.readFile(template).catch(failedTo(`Failed to open file '${template}'`));
    if (replaces) {
      const old = await userFiles.readFile(path).catch(failedTo(`Failed to open file '${path}'`));
      undo.add(() => writeState(path, old));
    }
    await writeState(path, content);
  }

  /** Refuses flags that do not say what is to become of it, and returns the work of removing it. */
  async disposal(definition: DomainDefinition, flags: number): Promise<() => Promise<void>> {
    const { NVRAM, KEEP_NVRAM, TPM, KEEP_TPM } = UndefineFlag;
    const has = (flag: number): boolean => hasFlag(flags, flag);
    if ((has(NVRAM) && has(KEEP_NVRAM)) || (has(TPM) && has(KEEP_TPM)))
      throw virtError("OPERATION_INVALID", "cannot both keep and delete nvram or the TPM's state");
    const nvram = keepsVariables(definition) && (definition.os.nvram?.path ?? this.#usualNvram(definition));
    // With KEEP_NVRAM the file is not looked at, so a guest can be undefined though its mount hangs.
    if (nvram && !has(KEEP_NVRAM) && (await hasVariables(nvram)) && !has(NVRAM))
      throw virtError("OPERATION_INVALID", "cannot undefine domain with nvram");
    const keepsTpm =
      has(KEEP_TPM) || (!has(TPM) && definition.devices.tpms?.some(({ backend }) => backend.persistent));
    return async () => {
      if (nvram && has(NVRAM)) await removeImageFile(nvram);
      if (!keepsTpm) await userFiles.rm(this.tpmFolder(definition), { recursive: true, force: true });
    };
  }

  #usualNvram({ uuid }: DomainDefinition): string {
    return join(this.directory, "nvram", `${uuid}_VARS.fd`);
  }
}

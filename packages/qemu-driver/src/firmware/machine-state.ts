import { existsSync } from "node:fs";
import { mkdir, open, readFile, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { DomainDefinition } from "@virtbus/conf";
import { failedTo, PARTIAL, renameDurably } from "@virtbus/host";
import { hasFlag, UndefineFlag, virtError } from "@virtbus/protocol";
import { removeImageFile } from "../images/creation.js";
import { installedFirmware } from "./descriptors.js";
import { keepsVariables, selectFirmware } from "./selection.js";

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

  async selectFirmware(definition: DomainDefinition): Promise<void> {
    const { firmware, loader } = definition.os;
    if (firmware || loader)
      selectFirmware(definition, await installedFirmware(), this.#usualNvram(definition));
  }

  /** Gives a definition whose firmware is selected its variables, if it has none yet or is to start afresh. */
  async provideNvram(definition: DomainDefinition, reset: boolean): Promise<void> {
    const { template, path } = definition.os.nvram ?? {};
    if (!path || !keepsVariables(definition) || (existsSync(path) && !reset)) return;
    if (!template)
      throw virtError(
        "OPERATION_FAILED",
        `unable to find any master var store for loader: ${definition.os.loader?.path}`,
      );
    const content = await readFile(template).catch(failedTo(`Failed to open file '${template}'`));
    const failed = failedTo(`Failed to create file '${path}'`);
    await mkdir(dirname(path), { recursive: true, mode: 0o711 }).catch(failed);
    await using file = await open(path + PARTIAL, "w", 0o600).catch(failed);
    await file.writeFile(content).catch(failed);
    await file.sync().catch(failed);
    await renameDurably(path + PARTIAL, path).catch(failed);
  }

  /** Refuses flags that do not say what is to become of it, and returns the work of removing it. */
  disposal(definition: DomainDefinition, flags: number): () => Promise<void> {
    const { NVRAM, KEEP_NVRAM, TPM, KEEP_TPM } = UndefineFlag;
    const has = (flag: number): boolean => hasFlag(flags, flag);
    if ((has(NVRAM) && has(KEEP_NVRAM)) || (has(TPM) && has(KEEP_TPM)))
      throw virtError("OPERATION_INVALID", "cannot both keep and delete nvram or the TPM's state");
    const nvram = keepsVariables(definition) && (definition.os.nvram?.path ?? this.#usualNvram(definition));
    if (nvram && existsSync(nvram) && !has(NVRAM | KEEP_NVRAM))
      throw virtError("OPERATION_INVALID", "cannot undefine domain with nvram");
    const keepsTpm =
      has(KEEP_TPM) || (!has(TPM) && definition.devices.tpms?.some(({ backend }) => backend.persistent));
    return async () => {
      if (nvram && has(NVRAM)) await removeImageFile(nvram);
      if (!keepsTpm) await rm(this.tpmFolder(definition), { recursive: true, force: true });
    };
  }

  #usualNvram({ uuid }: DomainDefinition): string {
    return join(this.directory, "nvram", `${uuid}_VARS.fd`);
  }
}

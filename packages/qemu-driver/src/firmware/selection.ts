import type { DomainDefinition } from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";
import type { Firmware } from "./descriptors.js";

function suits(firmware: Firmware, { os, features, pm }: DomainDefinition): boolean {
  const has = (feature: string): boolean => firmware.features.includes(feature);
  return (
    firmware.fits(os.type.arch ?? "", os.type.machine ?? "") &&
    (os.firmwareFeatures?.features ?? []).every(({ name, enabled }) => has(name) === enabled) &&
    (firmware.template === undefined) === (os.loader?.stateless ?? false) &&
    (!os.loader?.secure || has("requires-smm")) &&
    (features?.smm?.state !== false || !has("requires-smm")) &&
    (!pm?.suspendToMemory || has("acpi-s3")) &&
    (!pm?.suspendToDisk || has("acpi-s4"))
  );
}

/** Whether the definition has, or will get, a file of UEFI variables. */
export function keepsVariables({ os: { firmware, loader } }: DomainDefinition): boolean {
  if (loader?.stateless) return false;
  return loader?.path ? loader.type === "pflash" && loader.readonly === true : firmware === "efi";
}

/** Turns a wish for firmware into the files of one run. `usualNvram` is where its variables go if it does not say. */
export function selectFirmware(
  definition: DomainDefinition,
  installed: Firmware[],
  usualNvram: string,
): void {
  const { os } = definition;
  if (os.firmware === "efi" && !os.loader?.path) {
    const chosen = installed.find((firmware) => suits(firmware, definition));
    if (!chosen) {
      const hint =
        installed.length === 0
          ? "None is installed. On Debian: apt-get install ovmf"
          : `None has what it asks for on '${os.type.machine}'`;
      throw virtError("OPERATION_FAILED", `Unable to find any firmware to satisfy 'efi'. ${hint}`);
    }
    const secure = chosen.features.includes("requires-smm");
    os.loader = {
      ...os.loader,
      readonly: true,
      secure: secure || undefined,
      type: "pflash",
      path: chosen.code,
    };
    if (secure)
      definition.features = { ...definition.features, smm: { ...definition.features?.smm, state: true } };
  }
  os.firmware = undefined;
  os.firmwareFeatures = undefined;
  if (!keepsVariables(definition)) return;
  const code = os.loader?.path ?? "";
  const beside = /_CODE[^/]*$/.test(code) ? code.replace(/_CODE(?=[^/]*$)/, "_VARS") : undefined;
  const {
    template = installed.find((firmware) => firmware.code === code)?.template ?? beside,
    path = usualNvram,
  } = os.nvram ?? {};
  os.nvram = { ...os.nvram, template, path };
}

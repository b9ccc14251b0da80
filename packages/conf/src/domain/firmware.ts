import { virtError } from "@virtbus/protocol";
import { DocumentFormat } from "../xml/document.js";
import { oneOf, string, yesNo } from "../xml/scalars.js";
import { attribute, element, leaf, many, optional, refine, text, type Value } from "../xml/schema.js";

const declaredFeatures = element("firmware", {
  features: many(
    element("feature", { enabled: attribute(yesNo), name: attribute(oneOf("enrolled-keys", "secure-boot")) }),
  ),
});

/** What the firmware that is chosen must and must not have. Keys are of no use without secure boot. */
export const firmwareFeatures = refine(declaredFeatures, (given) => {
  const wish = (name: string): boolean | undefined =>
    given.features.find((one) => one.name === name)?.enabled;
  if (wish("enrolled-keys") && wish("secure-boot") === false)
    throw virtError(
      "XML_ERROR",
      "firmware feature 'enrolled-keys' cannot be enabled when 'secure-boot' is disabled",
    );
  if (wish("enrolled-keys") && !wish("secure-boot"))
    given.features.push({ enabled: true, name: "secure-boot" });
  return given;
});

const flashFormat = oneOf("raw", "qcow2");

export const loader = refine(
  element("loader", {
    readonly: optional(attribute(yesNo)),
    secure: optional(attribute(yesNo)),
    type: optional(attribute(oneOf("rom", "pflash"))),
    stateless: optional(attribute(yesNo)),
    format: optional(attribute(flashFormat)),
    path: optional(text(string)),
  }),
  (given) => (given.path ? { type: "rom" as const, ...given } : given),
);

export const nvram = element("nvram", {
  template: optional(attribute(string)),
  templateFormat: optional(attribute(flashFormat)),
  format: optional(attribute(flashFormat)),
  path: optional(text(string)),
});

const entries = many(element("entry", { name: attribute(string), value: optional(text(string)) }));

export const sysinfo = element("sysinfo", {
  type: attribute(oneOf("smbios", "fwcfg")),
  bios: optional(element("bios", { entries })),
  system: optional(element("system", { entries })),
  baseBoards: many(element("baseBoard", { entries })),
  chassis: optional(element("chassis", { entries })),
  oemStrings: optional(
    element("oemStrings", { entries: many(element("entry", { value: optional(text(string)) })) }),
  ),
  /** For fw_cfg. */
  entries: many(
    element("entry", {
      name: attribute(string),
      file: optional(attribute(string)),
      value: optional(text(string)),
    }),
  ),
});

export type Sysinfo = Value<typeof sysinfo>;

export const sysinfoXml: DocumentFormat<Sysinfo> = new DocumentFormat(sysinfo, "sysinfo");

export const acpiTables = element("acpi", {
  tables: many(element("table", { type: attribute(oneOf("slic")), path: text(string) })),
});

export const smbiosMode = leaf("smbios", oneOf("none", "emulate", "host", "sysinfo"), "mode");

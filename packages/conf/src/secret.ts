import { SecretUsage, virtError } from "@virtbus/protocol";
import { identity } from "./identity.js";
import { DocumentFormat } from "./xml/document.js";
import { oneOf, string, yesNo } from "./xml/scalars.js";
import { attribute, element, fallback, leaf, optional, refine, type Value } from "./xml/schema.js";

/** For each kind of use, its number and the element that says for what. */
const USAGES = {
  none: [SecretUsage.NONE, undefined],
  volume: [SecretUsage.VOLUME, "volume"],
  ceph: [SecretUsage.CEPH, "name"],
  iscsi: [SecretUsage.ISCSI, "target"],
  tls: [SecretUsage.TLS, "name"],
  vtpm: [SecretUsage.VTPM, "name"],
} as const;

const usage = refine(
  element("usage", {
    type: attribute(oneOf("none", "volume", "ceph", "iscsi", "tls", "vtpm")),
    volume: optional(leaf("volume", string)),
    name: optional(leaf("name", string)),
    target: optional(leaf("target", string)),
  }),
  (given) => {
    const [, child] = USAGES[given.type];
    if (child && !given[child])
      throw virtError("XML_ERROR", `${given.type} usage specified, but <${child}> is missing`);
    return given;
  },
);

const secret = element("secret", {
  ephemeral: fallback(attribute(yesNo), false),
  private: fallback(attribute(yesNo), false),
  uuid: identity.uuid,
  description: optional(leaf("description", string)),
  usage: optional(usage),
});

export type SecretDefinition = Value<typeof secret>;

export const secretXml: DocumentFormat<SecretDefinition> = new DocumentFormat(secret, "definition_of_secret");

export function usageOf({ usage }: SecretDefinition): { usageType: number; usageId: string } {
  const [usageType, child] = USAGES[usage?.type ?? "none"];
  return { usageType, usageId: (child && usage?.[child]) ?? "" };
}

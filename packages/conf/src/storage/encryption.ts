import { virtError } from "@virtbus/protocol";
import { oneOf, string, uint, uuid } from "../xml/scalars.js";
import { attribute, type ElementField, element, optional, refine, type Value } from "../xml/schema.js";

const declaredSecret = element("secret", {
  type: attribute(oneOf("passphrase", "ceph", "iscsi")),
  uuid: optional(attribute(uuid)),
  usage: optional(attribute(string)),
});

/** Names a secret that secret-driver keeps. */
export type SecretReference = Value<typeof declaredSecret>;

export const secretReference: ElementField<SecretReference> = refine(declaredSecret, (given, path) => {
  if ((given.uuid === undefined) === (given.usage === undefined))
    throw virtError("XML_ERROR", `a secret needs either a 'uuid' or a 'usage' attribute, at ${path}`);
  return given;
});

export const encryption = element("encryption", {
  format: attribute(oneOf("default", "qcow", "luks", "luks2")),
  engine: optional(attribute(oneOf("qemu", "librbd"))),
  secret: optional(secretReference),
  cipher: optional(
    element("cipher", {
      name: attribute(string),
      size: attribute(uint),
      mode: optional(attribute(string)),
      hash: optional(attribute(string)),
    }),
  ),
  ivgen: optional(element("ivgen", { name: attribute(string), hash: optional(attribute(string)) })),
});

export type Encryption = Value<typeof encryption>;

/** The secret that opens an encrypted image. LUKS is the only kind that QEMU still writes. */
export function passphraseOf({ format, engine = "qemu", secret }: Encryption): SecretReference {
  if (format !== "luks" || engine !== "qemu")
    throw virtError("CONFIG_UNSUPPORTED", `virtbus does not support '${format}' encryption by '${engine}'`);
  if (!secret) throw virtError("XML_ERROR", "LUKS encryption needs a <secret>");
  return secret;
}

import { type SecretDefinition, secretXml, usageOf } from "@virtbus/conf";
import {
  either,
  type Handlers,
  hasFlag,
  matchesGroups,
  ResourceLifecycle,
  type SecretEvent,
  SecretListFlag,
  type SecretRef,
  type Secrets,
  SecretUsage,
  ValidateFlag,
  virtError,
} from "@virtbus/protocol";
import type { Vault } from "./vault.js";

const MAX_VALUE_BYTES = 65_536;

function refOf(definition: SecretDefinition): SecretRef {
  return { uuid: definition.uuid, ...usageOf(definition) };
}

export function secretHandlers(
  vault: Vault,
  announce: (event: SecretEvent) => void,
): Handlers<typeof Secrets, unknown> {
  return {
    connectListAllSecrets({ needResults, flags }) {
      const found = vault
        .all()
        .filter((secret) =>
          matchesGroups(flags, [
            either(secret.ephemeral, SecretListFlag.EPHEMERAL, SecretListFlag.NO_EPHEMERAL),
            either(secret.private, SecretListFlag.PRIVATE, SecretListFlag.NO_PRIVATE),
          ]),
        );
      return { secrets: needResults ? found.map(refOf) : [], count: found.length };
    },

    secretLookupByUUID: ({ uuid }) => ({ secret: refOf(vault.get(uuid)) }),
    secretLookupByUsage: ({ usageType, usageId }) => ({ secret: refOf(vault.usedFor(usageType, usageId)) }),
    secretGetXMLDesc: ({ secret }) => ({ xml: secretXml.format(vault.get(secret.uuid)) }),

    async secretDefineXML({ xml, flags }) {
      const definition = secretXml.parse(xml);
      if (hasFlag(flags, ValidateFlag.VALIDATE)) secretXml.requireModelled(definition, "XML_INVALID_SCHEMA");
      await vault.define(definition);
      announce({ secret: refOf(definition), lifecycle: { event: ResourceLifecycle.DEFINED, detail: 0 } });
      return { secret: refOf(definition) };
    },

    async secretUndefine({ secret: { uuid } }) {
      const secret = refOf(vault.get(uuid));
      await vault.undefine(uuid);
      announce({ secret, lifecycle: { event: ResourceLifecycle.UNDEFINED, detail: 0 } });
    },

    async secretSetValue({ secret: { uuid }, value }) {
      if (value.length > MAX_VALUE_BYTES)
        throw virtError("INVALID_ARG", `a secret's value can have at most ${MAX_VALUE_BYTES} bytes`);
      const secret = refOf(vault.get(uuid));
      await vault.setValue(uuid, value);
      announce({ secret, valueChanged: {} });
    },

    async secretGetValue({ secret: { uuid } }) {
      if (vault.get(uuid).private) throw virtError("INVALID_SECRET", "secret is private");
      return { value: await vault.value(uuid) };
    },

    async secretReveal({ usageType, uuid, usageId = "" }) {
      const secret = refOf(uuid === undefined ? vault.usedFor(usageType, usageId) : vault.get(uuid));
      // Or a disk could send a passphrase to a server as its password.
      if (secret.usageType !== usageType && secret.usageType !== SecretUsage.NONE)
        throw virtError("INVALID_ARG", `secret with uuid ${secret.uuid} is meant for another kind of use`);
      return { value: await vault.value(secret.uuid) };
    },
  };
}

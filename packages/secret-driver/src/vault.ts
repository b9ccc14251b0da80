import type { Logger } from "@virtbus/bus";
import { type SecretDefinition, secretXml, usageOf } from "@virtbus/conf";
import { RecordStore, Turns } from "@virtbus/host";
import { messageOf, SecretUsage, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import type { Seal } from "./seal.js";

const SecretRecord = v.object({ xml: v.string(), sealed: v.optional(v.string()) });

interface Secret {
  definition: SecretDefinition;
  /** Sealed, unless the secret is ephemeral and so never leaves memory. */
  value?: string | Uint8Array;
}

/** A host's secrets. Changes come one at a time, and are on disk before they count. */
export class Vault {
  readonly #secrets = new Map<string, Secret>();
  readonly #store: RecordStore<v.InferOutput<typeof SecretRecord>>;
  readonly #turns = new Turns();

  constructor(
    directory: string,
    private readonly seal: Seal,
    log: Logger,
  ) {
    this.#store = new RecordStore(directory, SecretRecord);
    for (const [uuid, { xml, sealed }] of this.#store.load(log)) {
      try {
        this.#secrets.set(uuid, { definition: secretXml.parseStored(xml), value: sealed });
      } catch (error) {
        log.error(`secret ${uuid} was not loaded: ${messageOf(error)}`);
      }
    }
  }

  all(): SecretDefinition[] {
    return [...this.#secrets.values()].map(({ definition }) => definition);
  }

  get(uuid: string): SecretDefinition {
    return this.#require(uuid).definition;
  }

  usedFor(type: number, id: string): SecretDefinition {
    const found = this.#findUsage(type, id);
    if (!found) throw virtError("NO_SECRET", `no secret with matching usage '${id}'`);
    return found;
  }

  async value(uuid: string): Promise<Uint8Array> {
    const { value } = this.#require(uuid);
    if (value === undefined) throw virtError("NO_SECRET", `secret '${uuid}' does not have a value`);
    return typeof value === "string" ? this.seal.open(uuid, value) : value;
  }

  /** A secret that is defined again keeps its value. */
  define(definition: SecretDefinition): Promise<void> {
    return this.#change(async () => {
      const { uuid } = definition;
      const { usageType, usageId } = usageOf(definition);
      const known = this.#secrets.get(uuid);
      const rival = this.#findUsage(usageType, usageId);
      const taken = ({ uuid }: SecretDefinition, id: string): Error =>
        virtError("INTERNAL_ERROR", `a secret with UUID ${uuid} already defined for use with ${id}`);
      if (rival && rival.uuid !== uuid) throw taken(rival, usageId);
      const before = known && usageOf(known.definition).usageId;
      if (before !== undefined && before !== usageId) throw taken(definition, before);
      if (known?.definition.private && !definition.private)
        throw virtError("INTERNAL_ERROR", "cannot change private flag on existing secret");
      await this.#put(definition, known?.value === undefined ? undefined : await this.value(uuid));
    });
  }

  setValue(uuid: string, value: Uint8Array): Promise<void> {
    return this.#change(() => this.#put(this.get(uuid), Uint8Array.from(value)));
  }

  undefine(uuid: string): Promise<void> {
    return this.#change(async () => {
      this.#require(uuid);
      await this.#store.remove(uuid);
      this.#secrets.delete(uuid);
    });
  }

  #change(change: () => Promise<void>): Promise<void> {
    return this.#turns.run("vault", change);
  }

  #require(uuid: string): Secret {
    const secret = this.#secrets.get(uuid);
    if (!secret) throw virtError("NO_SECRET", `no secret with matching uuid '${uuid}'`);
    return secret;
  }

  #findUsage(type: number, id: string): SecretDefinition | undefined {
    if (type === SecretUsage.NONE) return undefined;
    return this.all().find((one) => usageOf(one).usageType === type && usageOf(one).usageId === id);
  }

  async #put(definition: SecretDefinition, value: Uint8Array | undefined): Promise<void> {
    const { uuid, ephemeral } = definition;
    const first = ![...this.#secrets].some(
      ([other, secret]) => other !== uuid && typeof secret.value === "string",
    );
    const sealed = value && !ephemeral ? await this.seal.close(uuid, value, first) : undefined;
    if (ephemeral) await this.#store.remove(uuid);
    else await this.#store.write(uuid, { xml: secretXml.format(definition), sealed });
    this.#secrets.set(uuid, { definition, value: sealed ?? value });
  }
}

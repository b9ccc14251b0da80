import {
  activeVcpus,
  type DomainDefinition,
  domainXml,
  mayHoldSecrets,
  publicDomainXml,
} from "@virtbus/conf";
import { ProcessIdentity } from "@virtbus/host";
import * as v from "valibot";

/**
 * A definition as text, with what lists and replicas need of it. Thousands of these load without
 * parsing any XML, and take little more memory than their text.
 */
const StoredDefinition = v.object({
  name: v.string(),
  xml: v.string(),
  /** Present if it differs from `xml`, which then holds passwords. */
  publicXml: v.optional(v.string()),
  osType: v.string(),
  maxMemoryKib: v.number(),
  memoryKib: v.number(),
  vcpus: v.number(),
  maxVcpus: v.number(),
});
export type StoredDefinition = v.InferOutput<typeof StoredDefinition>;

export function storedForm(definition: DomainDefinition): StoredDefinition {
  const xml = domainXml.format(definition);
  const publicXml = mayHoldSecrets(xml) ? publicDomainXml(definition) : xml;
  return {
    name: definition.name,
    xml,
    publicXml: publicXml === xml ? undefined : publicXml,
    osType: definition.os.type.name,
    maxMemoryKib: definition.memory.kib,
    memoryKib: definition.currentMemory.kib,
    vcpus: activeVcpus(definition),
    maxVcpus: definition.vcpu.count,
  };
}

export const ConfigRecord = v.object({ definition: StoredDefinition, autostart: v.boolean() });
export type ConfigRecord = v.InferOutput<typeof ConfigRecord>;

/** What a restarted service needs to go on with a run, besides its process and live XML. */
const RunStatus = v.object({
  id: v.number(),
  state: v.number(),
  reason: v.number(),
  /** The guest's next shutdown is half of a reboot. */
  rebooting: v.boolean(),
  /** The domain was defined again during this run. */
  updated: v.boolean(),
  taints: v.array(v.string()),
  /** A save in progress. Once `complete`, it is finished after a crash, and before that undone. */
  save: v.optional(
    v.object({ path: v.string(), partial: v.string(), wasRunning: v.boolean(), complete: v.boolean() }),
  ),
  /** The stored and the live XML as they were, while one call changes both. */
  beforeChange: v.optional(v.object({ config: v.string(), live: v.string() })),
});
export type RunStatus = v.InferOutput<typeof RunStatus>;

/** Without `run`, it stands for a start that has not finished. */
export const StatusRecord = v.object({
  name: v.string(),
  token: v.string(),
  /** The definition that an unfinished start began with. */
  xml: v.optional(v.string()),
  run: v.optional(
    v.object({
      process: ProcessIdentity,
      xml: v.string(),
      status: RunStatus,
      notes: v.optional(v.unknown()),
    }),
  ),
});
export type StatusRecord = v.InferOutput<typeof StatusRecord>;

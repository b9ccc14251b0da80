import type { ResourceEvent } from "@virtbus/client";
import {
  AgentState,
  BlockJobStatus,
  CrashedDetail,
  DefinedDetail,
  type DomainEvent,
  Lifecycle,
  type LifecycleEvent,
  MetadataType,
  PoolLifecycle,
  ResourceLifecycle,
  ResumedDetail,
  ShutdownDetail,
  SleepDetail,
  StartedDetail,
  StoppedDetail,
  SuspendedDetail,
  UndefinedDetail,
} from "@virtbus/protocol";
import { kebab, wordFor } from "./words.js";

export type EventWords = Pick<ResourceEvent, "type" | "detail" | "device">;

const DETAILS: Record<number, Record<string, number>> = {
  [Lifecycle.DEFINED]: DefinedDetail,
  [Lifecycle.UNDEFINED]: UndefinedDetail,
  [Lifecycle.STARTED]: StartedDetail,
  [Lifecycle.SUSPENDED]: SuspendedDetail,
  [Lifecycle.RESUMED]: ResumedDetail,
  [Lifecycle.STOPPED]: StoppedDetail,
  [Lifecycle.SHUTDOWN]: ShutdownDetail,
  [Lifecycle.PM_SUSPENDED]: SleepDetail,
  [Lifecycle.CRASHED]: CrashedDetail,
};

/** QEMU's own events need more than the right to look, and the others each repeat one that is passed on. */
const WITHHELD = ["monitor", "ioError", "blockJobByPath", "pmWakeup", "pmSuspend", "pmSuspendDisk"];

/** Undefined for an event that the API does not pass on. */
export function domainEventWords({ dom: _, ...event }: DomainEvent): EventWords | undefined {
  const { lifecycle, ioErrorReason, blockJob, agentLifecycle, metadataChange } = event;
  if (lifecycle)
    return {
      type: wordFor(Lifecycle, lifecycle.event),
      detail: wordFor(DETAILS[lifecycle.event] ?? {}, lifecycle.detail),
    };
  if (ioErrorReason)
    return { type: "io-error", detail: ioErrorReason.reason || undefined, device: ioErrorReason.alias };
  if (blockJob)
    return { type: "block-job", detail: wordFor(BlockJobStatus, blockJob.status), device: blockJob.disk };
  if (agentLifecycle) return { type: "agent", detail: wordFor(AgentState, agentLifecycle.state) };
  if (metadataChange) return { type: "metadata-change", detail: wordFor(MetadataType, metadataChange.type) };
  const [kind, payload] = Object.entries(event).find(([, value]) => typeof value === "object") ?? [];
  if (!kind || !payload || WITHHELD.includes(kind)) return undefined;
  return { type: kebab(kind), device: Reflect.get(payload, "disk") ?? Reflect.get(payload, "alias") };
}

/** Of a network or a pool. Their only event that is not one of the lifecycle is a pool's refresh. */
export function resourceEventWords(lifecycle: LifecycleEvent | undefined): EventWords {
  return {
    type: lifecycle ? wordFor({ ...ResourceLifecycle, ...PoolLifecycle }, lifecycle.event) : "refreshed",
  };
}

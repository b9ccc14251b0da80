import type { ResourceEvent } from "@virtbus/client";
import { codecOf, type DomainChange, type ObjectRef, type Position } from "@virtbus/protocol";
import { targetOf } from "../access/objects.js";
import type { Target } from "../access/roles.js";
import type { DomainReplica } from "../replica.js";
import { domainEventWords, type EventWords, resourceEventWords } from "./event-words.js";
import type { Journal } from "./journal.js";
import type { Site } from "./site.js";

/** What it takes to see an event. The target is as it was then, since the object may be gone by now. */
export interface Sight {
  permission: string;
  target: Target | undefined;
}

export type EventJournal = Journal<Sight>;

const PERMISSIONS = { domain: "domain:getattr", network: "network:getattr", pool: "storage_pool:getattr" };

/** Calls `missed` when a hypervisor's numbered changes skip one, or begin anew. */
function watchForGaps({ driver }: DomainReplica, missed: () => void): () => void {
  let last: Position | undefined;
  return driver.subscribe(
    "changes",
    codecOf("DomainChange"),
    ({ position, record, removed, events }: DomainChange) => {
      // A heartbeat repeats the last number.
      const step = record || removed || events.length > 0 ? 1n : 0n;
      if (last && (last.epoch !== position.epoch || position.sequence > last.sequence + step)) missed();
      last = position;
    },
  );
}

/** Writes the services' events into the journal. Returns the function that ends that. */
export function feedJournal(journal: EventJournal, { bus, hypervisors }: Site): () => void {
  const record = (
    kind: ResourceEvent["kind"],
    { uuid, name }: ObjectRef,
    words: EventWords | undefined,
    replica?: DomainReplica,
  ): void => {
    const permission = PERMISSIONS[kind];
    if (words)
      journal.record(
        { kind, uuid, name, host: bus.host, ...words },
        { permission, target: targetOf(permission, { uuid, name }, replica) },
      );
  };
  const stops = [
    ...[...hypervisors.values()].flatMap((replica) => [
      replica.onEvent((event) => record("domain", event.dom, domainEventWords(event), replica)),
      watchForGaps(replica, () => journal.recordGap()),
    ]),
    bus
      .peer("network-driver")
      .subscribe("networks", codecOf("NetworkEvent"), ({ net, lifecycle }) =>
        record("network", net, resourceEventWords(lifecycle)),
      ),
    bus
      .peer("storage-driver")
      .subscribe("pools", codecOf("PoolEvent"), ({ pool, lifecycle }) =>
        record("pool", pool, resourceEventWords(lifecycle)),
      ),
  ];
  return () => {
    for (const stop of stops) stop();
  };
}

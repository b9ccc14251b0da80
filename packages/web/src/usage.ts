import { type UseQueryResult, useQuery, useQueryClient } from "@tanstack/preact-query";
import type { DomainStats, HostStats, VirtbusClient } from "@virtbus/client";
import { useHosts } from "./queries.js";
import { guestSample, hostSample, type Sample } from "./rates.js";
import { useSession } from "./session.js";

const EVERY_MS = 2000;
/** How far a chart looks back. */
export const WINDOW_SECONDS = 180;

/** The gateway keeps no history, so this is what the page has read since it was opened. All is by UUID. */
export interface Usage {
  guests: Map<string, DomainStats>;
  hosts: Map<string, HostStats>;
  samples: Map<string, Sample[]>;
}

async function nextUsage(client: VirtbusClient, hostIds: string[], last: Usage | undefined): Promise<Usage> {
  const [guests, hosts] = await Promise.all([
    client.domains.allStats(),
    Promise.all(hostIds.map((uuid) => client.hosts.stats(uuid))),
  ]);
  const samples = new Map<string, Sample[]>();
  const add = (uuid: string, sample: Sample | undefined): Sample[] => {
    const earlier = last?.samples.get(uuid) ?? [];
    const kept = earlier.filter(({ time }) => !sample || time >= sample.time - WINDOW_SECONDS);
    const added = sample ? [sample] : [];
    samples.set(uuid, [...kept, ...added]);
    return added;
  };
  const traffic = guests.flatMap((now) => {
    const before = last?.guests.get(now.uuid);
    return add(now.uuid, before && guestSample(before, now)).map((sample) => ({ ...sample, host: now.host }));
  });
  for (const now of hosts) {
    const before = last?.hosts.get(now.uuid);
    const own = traffic.filter(({ host }) => host === now.uuid);
    add(now.uuid, before && hostSample(before, now, own));
  }
  return {
    guests: new Map(guests.map((stats) => [stats.uuid, stats])),
    hosts: new Map(hosts.map((stats) => [stats.uuid, stats])),
    samples,
  };
}

/** One caller is the `sampler`, and all others only look on. */
export function useUsage(sampler: boolean = false): UseQueryResult<Usage> {
  const { client } = useSession();
  const queries = useQueryClient();
  const hostIds = useHosts().data?.map(({ uuid }) => uuid) ?? [];
  const queryKey = ["usage"];
  return useQuery({
    queryKey,
    queryFn: () => nextUsage(client, hostIds, queries.getQueryData(queryKey)),
    // Readings that are close together would give wild rates, so nothing but the interval asks for one.
    staleTime: "static",
    refetchInterval: sampler && EVERY_MS,
  });
}

import { type UseQueryResult, useQuery } from "@tanstack/preact-query";
import type { Domain, Host, Network, Pool, VirtbusClient, Volume } from "@virtbus/client";
import { useSession } from "./session.js";

/** For what changes without an event, such as a lease. */
const REFRESH_MS = 10_000;

/** `key` begins with the kind of event that outdates it. */
export function useRead<Data>(
  key: ["domain" | "network" | "pool" | "host", ...unknown[]],
  read: (client: VirtbusClient) => Promise<Data>,
): UseQueryResult<Data> {
  const { client } = useSession();
  return useQuery({ queryKey: key, queryFn: () => read(client), refetchInterval: REFRESH_MS });
}

export const useHosts = (): UseQueryResult<Host[]> => useRead(["host"], ({ hosts }) => hosts.list());

export const useGuests = (): UseQueryResult<Domain[]> => useRead(["domain"], ({ domains }) => domains.list());

export const useNetworks = (): UseQueryResult<Network[]> =>
  useRead(["network"], ({ networks }) => networks.list());

export const usePools = (): UseQueryResult<Pool[]> => useRead(["pool"], ({ pools }) => pools.list());

export const useVolumes = (): UseQueryResult<Volume[]> =>
  useRead(["pool", "volumes"], ({ volumes }) => volumes.list());

/** Whether the caller has a permission on any object at all. The gateway decides about each. */
export function useMay(): (permission: string) => boolean {
  const { permissions } = useSession().caller;
  return (permission) => permissions.includes(permission);
}

import { Cluster, type FleetHost, virtError } from "@virtbus/protocol";
import type { Bus } from "./bus.js";

/** This host, and the others of its fleet. By default it waits long enough for the cluster service to restart. */
export async function listHosts(bus: Bus, patienceMs = 2000): Promise<FleetHost[]> {
  const { hosts } = await bus.peer("cluster").call(Cluster.clusterListHosts, {}, { patienceMs });
  bus.fleet.requests.hostNames = new Map(hosts.map(({ uuid, presence }) => [uuid, presence.name]));
  return hosts;
}

/** By name or UUID. */
export function findHost(hosts: FleetHost[], key: string): FleetHost {
  const [host, ...others] = hosts.filter(
    ({ uuid, presence }) => uuid === key.toLowerCase() || presence.name === key,
  );
  if (!host)
    throw virtError(
      "INVALID_ARG",
      `the fleet has no host '${key}'. 'virtbus host list' shows those that it has`,
    );
  if (others.length > 0)
    throw virtError("INVALID_ARG", `several hosts are named '${key}'. Give the UUID of one`);
  return host;
}

export function silentHostError({ presence }: FleetHost): Error {
  return virtError("OPERATION_FAILED", `host '${presence.name}' is silent`);
}

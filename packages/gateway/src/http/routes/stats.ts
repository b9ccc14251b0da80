import { DomainStats, type Hypervisor } from "@virtbus/client/schemas";
import {
  AllStatsFlag,
  type DomainRef,
  DomainStatistics,
  StatsGroup,
  type TypedParam,
  virtError,
} from "@virtbus/protocol";
import { domains, stateWord } from "../domain-kind.js";
import { Figures } from "../figures.js";
import { nameThenUuid } from "../kinds.js";
import { json } from "../outputs.js";
import { pageOf, pageOfItems, pagingByName } from "../paging.js";
import { type Route, route } from "../route.js";
import type { Visit } from "../visit.js";

function readings(params: TypedParam[]): Omit<DomainStats, "uuid" | "name" | "host" | "hypervisor" | "time"> {
  const figures = new Figures(params);
  const bytes = (field: string): number | undefined => {
    const kib = figures.number(`balloon.${field}`);
    return kib && kib * 1024;
  };
  return {
    state: stateWord(figures.counter("state.state")),
    vcpus: figures.counter("vcpu.current"),
    cpuSeconds: figures.counter("cpu.time") / 1e9,
    memory: {
      currentBytes: bytes("current") ?? 0,
      maxBytes: bytes("maximum") ?? 0,
      residentBytes: bytes("rss"),
      unusedBytes: bytes("unused"),
    },
    disks: figures.rows("block").map(({ name, prefix }) => ({
      name,
      readBytes: figures.counter(`${prefix}.rd.bytes`),
      readRequests: figures.counter(`${prefix}.rd.reqs`),
      writtenBytes: figures.counter(`${prefix}.wr.bytes`),
      writeRequests: figures.counter(`${prefix}.wr.reqs`),
      capacityBytes: figures.number(`${prefix}.capacity`),
      allocationBytes: figures.number(`${prefix}.allocation`),
    })),
    interfaces: figures.rows("net").map(({ name, prefix }) => ({
      name,
      receivedBytes: figures.counter(`${prefix}.rx.bytes`),
      receivedPackets: figures.counter(`${prefix}.rx.pkts`),
      sentBytes: figures.counter(`${prefix}.tx.bytes`),
      sentPackets: figures.counter(`${prefix}.tx.pkts`),
    })),
  };
}

/** Of one domain, or else of every active one. */
async function statsOf(visit: Visit, hypervisor: Hypervisor, only?: DomainRef): Promise<DomainStats[]> {
  const request = {
    domains: only ? [only] : [],
    groups: StatsGroup.ALL,
    flags: only ? 0 : AllStatsFlag.ACTIVE,
  };
  const { stats } = await visit.call(DomainStatistics.connectGetAllDomainStats, request, hypervisor);
  const time = new Date().toISOString();
  return stats.map(({ dom: { uuid, name }, params }) => ({
    uuid,
    name,
    host: visit.host,
    hypervisor,
    time,
    ...readings(params),
  }));
}

export async function activeDomainStats(visit: Visit): Promise<DomainStats[]> {
  return (
    await Promise.all((await visit.hypervisors()).map((hypervisor) => statsOf(visit, hypervisor)))
  ).flat();
}

export const statsRoutes: Route[] = [
  route("GET", "/v1/domains/{uuid}/stats", {
    ...{
      operation: "getDomainStats",
      summary: "Read what a domain uses",
      needs: DomainStatistics.domainGetInfo,
    },
    output: json(DomainStats),
    async handle({ visit, params }) {
      const dom = await domains.find(visit, params.uuid);
      visit.require(DomainStatistics.domainGetInfo, dom);
      const [stats] = await statsOf(visit, dom.hypervisor, dom);
      if (!stats) throw virtError("NO_DOMAIN", `no domain with matching uuid '${dom.uuid}' (${dom.name})`);
      return stats;
    },
  }),
  route("GET", "/v1/stats/domains", {
    ...{ operation: "listDomainStats", summary: "Read what each active domain uses" },
    needs: DomainStatistics.connectGetAllDomainStats,
    query: pagingByName,
    output: pageOf(DomainStats),
    handle: async ({ visit, query }) => pageOfItems(query, await activeDomainStats(visit), nameThenUuid),
  }),
];

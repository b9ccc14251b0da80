import type { Domain, DomainStats, HostStats, Pool } from "@virtbus/client";
import { DomainDirectory, Node, StoragePools } from "@virtbus/protocol";
import { domains, listDomains } from "../domain-kind.js";
import { Counter, Gauge, Registry } from "../libraries.js";
import { text } from "../outputs.js";
import { readEach } from "../paging.js";
import { type Route, route } from "../route.js";
import { hostStats } from "./hosts.js";
import { listPools, pools } from "./pools.js";
import { activeDomainStats } from "./stats.js";

type Labels = Record<string, string>;

/** A name that ends in _total is a counter's. */
type Metrics<Row> = Record<string, [help: string, read: (row: Row) => number | undefined]>;

const DOMAIN: Metrics<Domain> = {
  domain_active: ["Whether the domain is active.", ({ state }) => Number(state !== "shutoff")],
  domain_vcpus: ["Virtual CPUs.", ({ vcpus }) => vcpus],
  domain_memory_bytes: ["Memory that the domain has been given.", ({ memoryBytes }) => memoryBytes],
  domain_memory_max_bytes: ["Memory that it can be given.", ({ maxMemoryBytes }) => maxMemoryBytes],
};
const USAGE: Metrics<DomainStats> = {
  domain_cpu_seconds_total: ["CPU time since the domain started.", ({ cpuSeconds }) => cpuSeconds],
  domain_memory_resident_bytes: ["The host's memory that it takes.", ({ memory }) => memory.residentBytes],
};
const DISK: Metrics<DomainStats["disks"][number]> = {
  domain_disk_read_bytes_total: ["Bytes read.", (disk) => disk.readBytes],
  domain_disk_read_requests_total: ["Reads.", (disk) => disk.readRequests],
  domain_disk_written_bytes_total: ["Bytes written.", (disk) => disk.writtenBytes],
  domain_disk_write_requests_total: ["Writes.", (disk) => disk.writeRequests],
  domain_disk_capacity_bytes: ["The size that the guest sees.", (disk) => disk.capacityBytes],
};
const INTERFACE: Metrics<DomainStats["interfaces"][number]> = {
  domain_network_received_bytes_total: ["Bytes that the guest received.", (nic) => nic.receivedBytes],
  domain_network_received_packets_total: ["Packets that the guest received.", (nic) => nic.receivedPackets],
  domain_network_sent_bytes_total: ["Bytes that the guest sent.", (nic) => nic.sentBytes],
  domain_network_sent_packets_total: ["Packets that the guest sent.", (nic) => nic.sentPackets],
};
const POOL: Metrics<Pool> = {
  pool_active: ["Whether the pool is active.", ({ active }) => Number(active)],
  pool_capacity_bytes: ["The pool's size.", (pool) => pool.capacityBytes],
  pool_available_bytes: ["Its free space.", (pool) => pool.availableBytes],
};
const HOST: Metrics<HostStats> = {
  host_memory_bytes: ["The host's memory.", ({ memory }) => memory.totalBytes],
  host_memory_free_bytes: ["Memory that holds nothing, not even caches.", ({ memory }) => memory.freeBytes],
};

/** The figures of one request, since each caller sees others. */
class Scrape {
  readonly registry = new Registry();

  add<Row>(metrics: Metrics<Row>, rows: [Labels, Row][]): void {
    const [first] = rows;
    if (!first) return;
    for (const [name, [help, read]] of Object.entries(metrics)) {
      const settings = {
        name: `virtbus_${name}`,
        help,
        labelNames: Object.keys(first[0]),
        registers: [this.registry],
      };
      const metric = name.endsWith("_total") ? new Counter(settings) : new Gauge(settings);
      for (const [labels, row] of rows) {
        const value = read(row);
        if (value !== undefined) metric.inc(labels, value);
      }
    }
  }
}

function labelsOf({ name, uuid, hypervisor }: Domain | DomainStats): Labels {
  return { domain: name, uuid, hypervisor };
}

export const metricsRoute: Route = route("GET", "/metrics", {
  operation: "getMetrics",
  summary: "Read, for Prometheus, the figures of all that the caller may see",
  needs: DomainDirectory.connectListAllDomains,
  output: text(Registry.PROMETHEUS_CONTENT_TYPE),
  async handle({ visit }) {
    const [defined, active, storage, hosts] = await Promise.all([
      listDomains(visit).then((all) => readEach(all, (dom) => domains.describe(visit, dom))),
      activeDomainStats(visit),
      visit.mayEver(StoragePools.connectListAllStoragePools)
        ? listPools(visit).then((all) => readEach(all, (pool) => pools.describe(visit, pool)))
        : [],
      readEach(visit.mayEver(Node.nodeGetCPUStats) ? [visit] : [], hostStats),
    ]);
    const scrape = new Scrape();
    scrape.registry.setDefaultLabels({ host: visit.host });
    scrape.add(
      { domain_state: ["1 for the state that the domain is in.", () => 1] },
      defined.map((domain) => [{ ...labelsOf(domain), state: domain.state }, domain]),
    );
    scrape.add(
      DOMAIN,
      defined.map((domain) => [labelsOf(domain), domain]),
    );
    scrape.add(
      USAGE,
      active.map((stats) => [labelsOf(stats), stats]),
    );
    scrape.add(
      DISK,
      active.flatMap((stats) =>
        stats.disks.map((disk): [Labels, typeof disk] => [{ ...labelsOf(stats), disk: disk.name }, disk]),
      ),
    );
    scrape.add(
      INTERFACE,
      active.flatMap((stats) =>
        stats.interfaces.map((nic): [Labels, typeof nic] => [
          { ...labelsOf(stats), interface: nic.name },
          nic,
        ]),
      ),
    );
    scrape.add(
      POOL,
      storage.map((pool) => [{ pool: pool.name, uuid: pool.uuid }, pool]),
    );
    scrape.add(
      HOST,
      hosts.map((stats) => [{}, stats]),
    );
    scrape.add<number>(
      { host_cpu_seconds_total: ["CPU time since the host booted.", (seconds) => seconds] },
      hosts
        .flatMap(({ cpuSeconds }) => Object.entries(cpuSeconds))
        .map(([mode, seconds]) => [{ mode }, seconds]),
    );
    return scrape.registry.metrics();
  },
});

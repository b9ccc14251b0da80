import { type Bus, findHost, listHosts } from "@virtbus/bus";
import { activeVcpus, domainXml, PLACEMENT_URI, placementOf } from "@virtbus/conf";
import { memoryFigures } from "@virtbus/host";
import {
  DomainFitting,
  type DomainRecord,
  DomainReplication,
  isActive,
  messageOf,
  Node,
  type PlacementRequest,
  Scheduler,
  type Verdict,
  virtError,
} from "@virtbus/protocol";
import { judge, type Tenant } from "./judge.js";

/** The hypervisors whose guests share a host's memory with each one's. */
const NEIGHBOURS: Record<string, string[]> = { qemu: ["lxc"], lxc: ["qemu"], test: [] };

export async function recordsOf(bus: Bus, hypervisor: string, host?: string): Promise<DomainRecord[]> {
  return (await bus.peer(`${hypervisor}-driver`, host).call(DomainReplication.listDomainRecords, {})).records;
}

function tenantOf({ dom, maxMemoryKib, vcpus, xml }: DomainRecord): Tenant {
  const apart = xml.includes(PLACEMENT_URI) ? placementOf(domainXml.parseStored(xml)).apart : [];
  return { name: dom.name, memoryKib: Number(maxMemoryKib), vcpus, apart };
}

/** What this host says, from what it has at this moment. */
export async function bid(bus: Bus, request: PlacementRequest): Promise<Verdict> {
  const { hypervisor, xml, starts } = request;
  const neighbours = Object.hasOwn(NEIGHBOURS, hypervisor) ? NEIGHBOURS[hypervisor] : undefined;
  if (!neighbours) throw virtError("INVALID_ARG", `there is no hypervisor '${hypervisor}'`);
  const [driver, definition] = [bus.peer(`${hypervisor}-driver`), domainXml.parse(xml)];
  const [hosts, { obstacles }, info, free, own, ...others] = await Promise.all([
    listHosts(bus, 0),
    driver.call(DomainFitting.domainGetObstacles, request),
    driver.call(Node.nodeGetInfo, {}),
    driver.call(Node.nodeGetFreeMemory, {}),
    recordsOf(bus, hypervisor),
    ...neighbours.map((other) => recordsOf(bus, other).catch(() => [])),
  ]);
  const { name, drained, labels } = findHost(hosts, bus.host).presence;
  const same = own.find(({ dom }) => dom.uuid === definition.uuid);
  const freeKib = Number(free.bytes) / 1024;
  const facts = {
    ...{ drained, labels, memoryKib: Number(info.memoryKib), cpus: info.cpus, lacks: obstacles },
    availableKib: hypervisor === "test" ? freeKib : (memoryFigures().get("MemAvailable") ?? freeKib),
    tenants: [...own, ...others.flat()].filter((record) => record !== same).map(tenantOf),
  };
  const wish = {
    ...placementOf(definition),
    starts,
    memoryKib: definition.memory.kib,
    vcpus: activeVcpus(definition),
  };
  return { host: bus.host, name, ...judge(facts, wish), active: same && isActive(same) };
}

/** Asks every host that is not silent. If all find fault with the XML itself, that is the error. */
export async function rank(bus: Bus, request: PlacementRequest): Promise<Verdict[]> {
  const hosts = (await listHosts(bus)).filter(({ uuid }) => !request.notOn.includes(uuid));
  const failures: unknown[] = [];
  const verdicts = await Promise.all(
    hosts.map(async ({ uuid, presence: { name }, silent }): Promise<Verdict> => {
      if (silent) return { host: uuid, name, reason: "it is silent" };
      const asked =
        uuid === bus.host
          ? bid(bus, request)
          : bus.peer("scheduler", uuid).call(Scheduler.schedulerBid, request);
      return asked.catch((error: unknown) => {
        failures.push(error);
        return { host: uuid, name, reason: messageOf(error) };
      });
    }),
  );
  const alike = new Set(failures.map(messageOf)).size === 1;
  if (alike && failures.length === hosts.filter(({ silent }) => !silent).length) throw failures[0];
  return verdicts.sort((one, other) => (other.score ?? -Number.MAX_VALUE) - (one.score ?? -Number.MAX_VALUE));
}

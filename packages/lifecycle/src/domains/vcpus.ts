import { cpuList, cpusIn, type DomainDefinition, enabledVcpus, firstVcpus, withVcpus } from "@virtbus/conf";
import {
  AffectFlag,
  type DomainDevices,
  type DomainRef,
  type Handlers,
  hasFlag,
  SetVcpusFlag,
  type SetVcpusRequest,
  virtError,
} from "@virtbus/protocol";
import { changeDomain } from "./changes.js";
import type { Domain } from "./domain.js";
import type { Domains } from "./domains.js";

type Calls = Pick<typeof DomainDevices, "domainSetVcpusFlags" | "domainSetVcpus" | "domainSetVcpu">;

/** The lowest that are off are added, and the highest that are on are taken away. */
function reaching(definition: DomainDefinition, count: number, which: string): number[] {
  const { vcpu } = definition;
  if (count > vcpu.count)
    throw virtError(
      "INVALID_ARG",
      `requested vcpus is greater than max allowable vcpus for the ${which} domain: ${count} > ${vcpu.count}`,
    );
  const enabled = enabledVcpus(definition);
  return [...enabled, ...firstVcpus(vcpu.count).filter((id) => !enabled.includes(id))].slice(0, count);
}

function setMaximum(definition: DomainDefinition, count: number): void {
  const { vcpu, cpu, cpuTuning } = definition;
  if (cpu?.numa?.cells.some(({ cpus }) => cpus && cpusIn(cpus).some((id) => id >= count)))
    throw virtError("INVALID_ARG", "Number of CPUs in <numa> exceeds the desired maximum vcpu count");
  definition.vcpu = { ...vcpu, count, current: Math.min(enabledVcpus(definition).length, count) };
  definition.vcpuStates = undefined;
  if (cpuTuning) cpuTuning.vcpuPins = cpuTuning.vcpuPins?.filter(({ id }) => id < count);
}

export function vcpuHandlers(domains: Domains): Handlers<Calls, unknown> {
  async function plug(domain: Domain, ids: number[]): Promise<void> {
    if (!domains.hotplug)
      throw virtError("OPERATION_UNSUPPORTED", "a running container has no vCPUs to change");
    await domains.hotplug.setVcpus(domain, ids);
  }

  async function setCount({ dom, count, flags }: SetVcpusRequest): Promise<void> {
    if (count === 0) throw virtError("INVALID_ARG", "a domain needs at least one vCPU");
    const maximum = hasFlag(flags, SetVcpusFlag.MAXIMUM);
    if (hasFlag(flags, SetVcpusFlag.GUEST)) return setInGuest(dom, count, flags);
    return changeDomain(domains, dom, flags, "set vCPUs", {
      config(definition) {
        if (maximum) return setMaximum(definition, count);
        const ids = reaching(definition, count, "persistent");
        if (definition.vcpuStates || hasFlag(flags, SetVcpusFlag.HOTPLUGGABLE))
          Object.assign(definition, withVcpus(definition, ids));
        else definition.vcpu.current = count;
      },
      live({ guest }, domain) {
        if (maximum)
          throw virtError("OPERATION_UNSUPPORTED", "maximum vcpu count of a live domain can't be modified");
        return plug(domain, reaching(guest.definition, count, "live"));
      },
    });
  }

  function setInGuest(dom: DomainRef, count: number, flags: number): Promise<void> {
    const guest = domains.guest(dom);
    if (!guest.setOnlineVcpus || hasFlag(flags, SetVcpusFlag.CONFIG | SetVcpusFlag.MAXIMUM))
      throw virtError("INVALID_ARG", "only the agent of a running virtual machine can take CPUs offline");
    return guest.setOnlineVcpus(count);
  }

  return {
    domainSetVcpusFlags: setCount,
    domainSetVcpus: (request) => setCount({ ...request, flags: AffectFlag.LIVE }),

    domainSetVcpu({ dom, vcpus, enabled, flags }) {
      if (!cpuList.parse(vcpus)) throw virtError("INVALID_ARG", `Failed to parse bitmap '${vcpus}'`);
      const chosen = cpusIn(vcpus);
      const after = (definition: DomainDefinition): number[] => {
        const wrong = chosen.find((id) => id === 0 || id >= definition.vcpu.count);
        if (wrong !== undefined)
          throw virtError(
            "INVALID_ARG",
            `vcpu ${wrong} ${wrong ? "is not present in the domain" : "must be enabled"}`,
          );
        return [...enabledVcpus(definition).filter((id) => !chosen.includes(id)), ...(enabled ? chosen : [])];
      };
      return changeDomain(domains, dom, flags, "set vCPU", {
        config: (definition) => void Object.assign(definition, withVcpus(definition, after(definition))),
        live: ({ guest }, domain) => plug(domain, after(guest.definition)),
      });
    },
  };
}

/** Stand-ins for the shared calls that would write a file, or look at the host's processes and networks. */
import { cpusIn, domainXml, enabledVcpus, firstVcpus, withoutRunState } from "@virtbus/conf";
import { cpuMap, type Domains, ENDINGS, endRun, wantsRunning } from "@virtbus/lifecycle";
import {
  AddressSource,
  DomainNetworking,
  DomainSaving,
  DomainState,
  DomainStatistics,
  type Handlers,
  virtError,
} from "@virtbus/protocol";
import type { TestGuest } from "./guest.js";
import type { SimulatedHost } from "./node.js";
import type { MemorySaves } from "./surroundings.js";

const VCPU_RUNNING = 1;
const ADDRESS_SOURCES: readonly number[] = Object.values(AddressSource);

export const GUEST_CALLS = {
  domainManagedSave: DomainSaving.domainManagedSave,
  domainGetVcpus: DomainStatistics.domainGetVcpus,
  domainInterfaceAddresses: DomainNetworking.domainInterfaceAddresses,
  domainGetHostname: DomainNetworking.domainGetHostname,
};

export function guestHandlers(
  host: SimulatedHost,
  domains: Domains<TestGuest>,
  saves: MemorySaves,
): Handlers<typeof GUEST_CALLS, unknown> {
  return {
    domainManagedSave: ({ dom, flags }) =>
      domains.changeRun(dom, "managed save", (run, domain) => {
        domain.requireConfig("do managed save for");
        saves.put(domain.uuid, {
          xml: domainXml.format(withoutRunState(run.guest.definition)),
          running: wantsRunning(flags) ?? run.status.state === DomainState.RUNNING,
        });
        domain.managedSave = true;
        return endRun(domains, domain, run, ENDINGS.saved);
      }),

    domainGetVcpus({ dom, limit, mapLength }) {
      const guest = domains.guest(dom);
      const { cpuTuning, vcpu } = guest.definition;
      const places = enabledVcpus(guest.definition)
        .slice(0, limit)
        .map((number) => {
          const pinned = cpuTuning?.vcpuPins?.find(({ id }) => id === number)?.cpuset ?? vcpu.cpuset;
          return { number, allowed: pinned ? cpusIn(pinned) : firstVcpus(host.cpus) };
        });
      return {
        vcpus: places.map(({ number, allowed }) => ({
          ...{ number, state: VCPU_RUNNING, cpuTimeNs: guest.cpuTime(number).total },
          cpu: allowed[number % allowed.length] ?? -1,
        })),
        maps: Buffer.concat(places.map(({ allowed }) => cpuMap(allowed, mapLength))),
      };
    },

    async domainInterfaceAddresses({ dom, source }) {
      if (!ADDRESS_SOURCES.includes(source))
        throw virtError("ARGUMENT_UNSUPPORTED", `Unknown IP address data source ${source}`);
      return { interfaces: await domains.guest(dom).reportedAddresses() };
    },

    domainGetHostname: async ({ dom }) => ({ text: await domains.guest(dom).reportedHostname() }),
  };
}

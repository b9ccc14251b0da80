import {
  blockTunables,
  type DomainDefinition,
  domainXml,
  type Limits,
  limitKib,
  machineSchedulerTunables,
  memoryTunables,
  schedulerTunables,
  type Tunables,
} from "@virtbus/conf";
import {
  type DomainRef,
  type DomainTuning,
  type GetTuningRequest,
  type Handlers,
  hasFlag,
  limited,
  MemoryFlag,
  type ParamsReply,
  type SetTuningRequest,
  TuningFlag,
  type TypedParam,
  virtError,
} from "@virtbus/protocol";
import { changeDomain } from "./changes.js";
import { parsed } from "./domain.js";
import type { Domains } from "./domains.js";
import type { TunableGuest } from "./hypervisor.js";

type Change = (definition: DomainDefinition, live: boolean) => Partial<Limits>;

/** Read back, so that the rules of the XML apply. */
function changed(definition: DomainDefinition, change: Change, live: boolean): DomainDefinition {
  return domainXml.parse(domainXml.format({ ...definition, ...change(definition, live) }));
}

function limitsOf({
  memory,
  currentMemory,
  memoryTuning,
  cpuTuning,
  blockTuning,
  numaTuning,
}: Limits): Limits {
  return { memory, currentMemory, memoryTuning, cpuTuning, blockTuning, numaTuning };
}

function memoryChange(given: bigint, maximum: boolean): Change {
  const kib = Number(given);
  if (kib === 0) throw virtError("INVALID_ARG", "memory size must not be zero");
  return ({ type, cpu, memory, currentMemory, memoryTuning }, live) => {
    if (maximum && live)
      throw virtError("OPERATION_INVALID", "Cannot resize the max memory on an active domain");
    if (maximum && cpu?.numa?.cells.length)
      throw virtError(
        "OPERATION_INVALID",
        "initial memory size of a domain with NUMA nodes cannot be modified with this API",
      );
    if (maximum) return { memory: { ...memory, kib } };
    if (kib > memory.kib) throw virtError("INVALID_ARG", "Cannot set memory higher than max memory");
    // A container's hard limit stands in for its current size, so it has to follow.
    const hard = type === "lxc" &&
      limitKib(memoryTuning?.hard) && {
        memoryTuning: { ...memoryTuning, hard: { unit: "KiB", kib } },
      };
    return { currentMemory: { ...currentMemory, kib }, ...(hard || {}) };
  };
}

/** The ways to read and change the limits of a hypervisor's domains. */
export class Tuner<G extends TunableGuest> {
  constructor(private readonly domains: Domains<G>) {}

  /** `params` are what clients hear of a change to the running guest. */
  tune(
    dom: DomainRef,
    flags: number,
    what: string,
    change: Change,
    params: TypedParam[] = [],
  ): Promise<void> {
    const { domains } = this;
    return changeDomain(domains, dom, flags, `set ${what}`, {
      config: (definition) => void Object.assign(definition, change(definition, false)),
      async live({ guest }, domain) {
        const limits = limitsOf(changed(guest.definition, change, true));
        await guest.setLimits(limits);
        // A balloon says itself how far it has got.
        Object.assign(
          guest.definition,
          limits,
          !domains.hypervisor.runsContainers && { currentMemory: guest.definition.currentMemory },
        );
        for (const { action, detail } of guest.auditNotes?.("limits") ?? [])
          domains.audit(domain, action, { detail });
        if (params.length > 0) domains.feed.publish({ events: [{ dom: domain.ref, tunable: { params } }] });
      },
    });
  }

  /** With a `prefix`, a change is also an event. */
  setter(what: string, tunables: Tunables, prefix?: string): (request: SetTuningRequest) => Promise<void> {
    return ({ dom, params, flags }) => {
      const told = prefix ? params.map((one) => ({ ...one, field: `${prefix}.${one.field}` })) : [];
      return this.tune(dom, flags, what, (limits) => tunables.change(limits, params), told);
    };
  }

  getter(tunables: Tunables): (request: GetTuningRequest) => ParamsReply {
    return ({ dom, limit, flags }) => {
      const domain = this.domains.registry.get(dom);
      const selected = domain.selected(flags);
      const all = tunables.read(
        selected === domain.run?.live ? domain.run.guest.limitsInForce() : parsed(selected),
      );
      const readable = hasFlag(flags, TuningFlag.STRINGS_OKAY)
        ? all
        : all.filter(({ value }) => value.text === undefined);
      return limited(readable, limit);
    };
  }
}

export function tuningHandlers<G extends TunableGuest>(
  domains: Domains<G>,
): Handlers<typeof DomainTuning, unknown> {
  const tuner = new Tuner(domains);
  const scheduler = domains.hypervisor.runsContainers ? schedulerTunables : machineSchedulerTunables;

  return {
    domainSetMemoryFlags: ({ dom, kib, flags }) =>
      tuner.tune(dom, flags, "memory", memoryChange(kib, hasFlag(flags, MemoryFlag.MAXIMUM))),
    domainSetMaxMemory: ({ dom, kib }) =>
      tuner.tune(dom, MemoryFlag.CURRENT, "memory", memoryChange(kib, true)),
    domainGetMemoryParameters: tuner.getter(memoryTunables),
    domainSetMemoryParameters: tuner.setter("memory parameters", memoryTunables),
    domainGetBlkioParameters: tuner.getter(blockTunables),
    domainSetBlkioParameters: tuner.setter("block I/O parameters", blockTunables, "blkiotune"),
    domainGetSchedulerType: ({ dom }) => ({
      type: "posix",
      count: tuner.getter(scheduler)({ dom, limit: 0, flags: 0 }).count,
    }),
    domainGetSchedulerParametersFlags: tuner.getter(scheduler),
    domainSetSchedulerParametersFlags: tuner.setter("scheduler parameters", scheduler, "cputune"),
  };
}

import {
  blockTunables,
  type DomainDefinition,
  domainXml,
  type Limits,
  limitKib,
  memoryTunables,
  schedulerTunables,
  type Tunables,
} from "@virtbus/conf";
import { Rollback } from "@virtbus/host";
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
  virtError,
} from "@virtbus/protocol";
import { parsed } from "./domain.js";
import type { Domains } from "./domains.js";
import type { TunableGuest } from "./hypervisor.js";
import { storedForm } from "./records.js";

type Change = (limits: Limits, live: boolean) => Partial<Limits>;

/** Read back, so that the rules of the XML apply. */
function changed(definition: DomainDefinition, change: Change, live: boolean): DomainDefinition {
  return domainXml.parse(domainXml.format({ ...definition, ...change(definition, live) }));
}

function limitsOf({ memory, currentMemory, memoryTuning, cpuTuning, blockTuning }: Limits): Limits {
  return { memory, currentMemory, memoryTuning, cpuTuning, blockTuning };
}

function memoryChange(given: bigint, maximum: boolean): Change {
  const kib = Number(given);
  if (kib === 0) throw virtError("INVALID_ARG", "memory size must not be zero");
  return ({ memory, currentMemory, memoryTuning }, live) => {
    if (maximum && live)
      throw virtError("OPERATION_INVALID", "Cannot resize the max memory on an active domain");
    if (maximum) return { memory: { ...memory, kib } };
    if (kib > memory.kib) throw virtError("INVALID_ARG", "Cannot set memory higher than max memory");
    // A hard limit stands in for the current size, so it has to follow.
    const hard = limitKib(memoryTuning?.hard) && {
      memoryTuning: { ...memoryTuning, hard: { unit: "KiB", kib } },
    };
    return { currentMemory: { ...currentMemory, kib }, ...(hard || {}) };
  };
}

export function tuningHandlers<G extends TunableGuest>(
  domains: Domains<G>,
): Handlers<typeof DomainTuning, unknown> {
  const { registry } = domains;

  /** In the live definition, the stored one or both, as `flags` say: in all of them, or in none. */
  const tune = (dom: DomainRef, flags: number, what: string, change: Change): Promise<void> =>
    registry.change(dom, `set ${what}`, async (domain) => {
      const { run, config } = domain.affected(flags);
      const stored = config && changed(parsed(config), change, false);
      await using undo = new Rollback(domains.log);
      if (run) {
        const become = async (limits: Limits): Promise<void> => {
          await run.guest.setLimits(limits);
          Object.assign(run.guest.definition, limits);
          run.refresh();
          await domains.storeRun(run);
        };
        const [before, after] = [
          limitsOf(run.guest.definition),
          limitsOf(changed(run.guest.definition, change, true)),
        ];
        undo.add(() => become(before));
        await become(after);
      }
      if (stored) await domains.storeConfig(domain, storedForm(stored));
      undo.keep();
      for (const { action, detail } of run?.guest.auditNotes?.("limits") ?? [])
        domains.audit(domain, action, { detail });
      domains.announce(domain);
    });

  const set =
    (what: string, tunables: Tunables) =>
    ({ dom, params, flags }: SetTuningRequest): Promise<void> =>
      tune(dom, flags, what, (limits) => tunables.change(limits, params));

  const get =
    (tunables: Tunables) =>
    ({ dom, limit, flags }: GetTuningRequest): ParamsReply => {
      const domain = registry.get(dom);
      const selected = domain.selected(flags);
      const all = tunables.read(
        selected === domain.run?.live ? domain.run.guest.limitsInForce() : parsed(selected),
      );
      const readable = hasFlag(flags, TuningFlag.STRINGS_OKAY)
        ? all
        : all.filter(({ value }) => value.text === undefined);
      return limited(readable, limit);
    };

  return {
    domainSetMemoryFlags: ({ dom, kib, flags }) =>
      tune(dom, flags, "memory", memoryChange(kib, hasFlag(flags, MemoryFlag.MAXIMUM))),
    domainSetMaxMemory: ({ dom, kib }) => tune(dom, MemoryFlag.CURRENT, "memory", memoryChange(kib, true)),
    domainGetMemoryParameters: get(memoryTunables),
    domainSetMemoryParameters: set("memory parameters", memoryTunables),
    domainGetBlkioParameters: get(blockTunables),
    domainSetBlkioParameters: set("block I/O parameters", blockTunables),
    domainGetSchedulerType: ({ dom }) => ({
      type: "posix",
      count: get(schedulerTunables)({ dom, limit: 0, flags: 0 }).count,
    }),
    domainGetSchedulerParametersFlags: get(schedulerTunables),
    domainSetSchedulerParametersFlags: set("scheduler parameters", schedulerTunables),
  };
}

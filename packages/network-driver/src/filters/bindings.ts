import { isIPv4 } from "node:net";
import type { Logger } from "@virtbus/bus";
import {
  concreteRules,
  type FilterBinding,
  type FilterDefinition,
  type FindFilter,
  filterBindingXml,
  placeRules,
  reachableFilters,
  requireNoLoop,
  unsetVariables,
  variablesOf,
} from "@virtbus/conf";
import { BOOT_ID, linkIndex, RecordStore, Rollback, Turns } from "@virtbus/host";
import { messageOf, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { AddressLearner, type Surroundings, UNKNOWN_SURROUNDINGS } from "../learning/learner.js";
import { type CompiledFilter, compileFilter, waitingFilter } from "./compile.js";
import type { FilterTable } from "./filter-table.js";
import type { Filter, FilterLibrary } from "./library.js";

const BindingRecord = v.object({
  xml: v.string(),
  bootId: v.string(),
  linkIndex: v.number(),
  learnt: v.optional(v.string()),
});

/** For a port whose filter no longer compiles. */
const CLOSED: CompiledFilter = {
  chains: new Map([
    ["in", ["drop"]],
    ["out", ["drop"]],
  ]),
  tracks: false,
};

/** Stands for an address that is not known yet, so that all other faults in a filter show when it is bound. */
const ANY_ADDRESS = "192.0.2.1";

interface Bound {
  binding: FilterBinding;
  linkIndex: number;
  learner?: AddressLearner;
  /** From before the service last started. */
  learnt?: string;
}

/** Which filter is on which link. A link is never without its filter while that changes. */
export class Bindings {
  /** Set by whoever knows the guests' networks. */
  surroundingsOf: (binding: FilterBinding) => Surroundings = () => UNKNOWN_SURROUNDINGS;
  readonly #bound = new Map<string, Bound>();
  readonly #store: RecordStore<v.InferOutput<typeof BindingRecord>>;
  readonly #turns = new Turns();

  constructor(
    directory: string,
    private readonly library: FilterLibrary,
    private readonly table: FilterTable,
    private readonly log: Logger,
  ) {
    this.#store = new RecordStore(directory, BindingRecord);
  }

  all(): FilterBinding[] {
    return [...this.#bound.values()].map(({ binding }) => binding);
  }

  find(link: string): FilterBinding | undefined {
    return this.#bound.get(link)?.binding;
  }

  learnt(link: string): string | undefined {
    return this.#bound.get(link)?.learner?.address;
  }

  /** Puts all filters back as they are stored, and forgets those whose link is gone. */
  async recover(): Promise<void> {
    const changes = new Map<string, CompiledFilter | undefined>();
    const gone: string[] = [];
    for (const [link, { xml, bootId, ...rest }] of this.#store.load(this.log)) {
      if (bootId !== BOOT_ID || linkIndex(link) !== rest.linkIndex) {
        gone.push(link);
        continue;
      }
      const bound = { binding: filterBindingXml.parse(xml), ...rest };
      this.#bound.set(link, bound);
      try {
        changes.set(link, this.#compile(bound, this.library.find));
      } catch (error) {
        this.log.error(`${link} is closed until its filter is mended: ${messageOf(error)}`);
        changes.set(link, CLOSED);
      }
    }
    if (changes.size + gone.length > 0) await this.#turns.run("", () => this.table.change(changes));
    await Promise.all(gone.map((link) => this.#store.remove(link)));
  }

  /** Replaces the link's filter, if it has one. `known` is the guest's address, if that need not be learnt. */
  bind(binding: FilterBinding, known?: string): Promise<void> {
    const link = binding.device;
    return this.#turns.run("", async () => {
      const index = linkIndex(link);
      if (!index) throw virtError("OPERATION_FAILED", `there is no link '${link}' to put a filter on`);
      const before = this.#bound.get(link);
      const bound: Bound = { binding, linkIndex: index, learnt: before?.learner?.address ?? known };
      await using undo = new Rollback(this.log);
      undo.add(() => bound.learner?.close());
      const compiled = this.#compile(bound, this.library.find);
      await this.#record(bound);
      undo.add(() => (before ? this.#record(before) : this.#store.remove(link)));
      await this.table.change(new Map([[link, compiled]]));
      undo.keep();
      before?.learner?.close();
      this.#bound.set(link, bound);
    });
  }

  unbind(link: string): Promise<void> {
    return this.#turns.run("", async () => {
      const bound = this.#bound.get(link);
      if (!bound) return;
      await this.table.change(new Map([[link, undefined]]));
      bound.learner?.close();
      this.#bound.delete(link);
      await this.#store.remove(link);
    });
  }

  /** Defines a filter, and changes every link that uses it in one transaction. If one cannot follow, nothing changes. */
  define(filter: Filter, definition: FilterDefinition): Promise<void> {
    return this.#turns.run("", async () => {
      const find: FindFilter = (name) => (name === definition.name ? definition : this.library.find(name));
      requireNoLoop(definition, find);
      const users = this.#usersOf(definition.name);
      const install = async (lookUp: FindFilter): Promise<void> => {
        if (users.length > 0)
          await this.table.change(
            new Map(users.map((bound) => [bound.binding.device, this.#compile(bound, lookUp)])),
          );
      };
      await using undo = new Rollback(this.log);
      await install(find);
      undo.add(() => install(this.library.find));
      await this.library.store(filter, definition);
      undo.keep();
    });
  }

  undefine(filter: Filter): Promise<void> {
    return this.#turns.run("", async () => {
      const [user] = this.#usersOf(filter.name);
      if (user) throw virtError("OPERATION_INVALID", `nwfilter is in use by '${user.binding.owner.name}'`);
      await this.library.remove(filter);
    });
  }

  /** Leaves the rules in place. */
  close(): void {
    for (const { learner } of this.#bound.values()) learner?.close();
  }

  #usersOf(name: string): Bound[] {
    return [...this.#bound.values()].filter(({ binding }) =>
      reachableFilters(binding.reference.filter, this.library.find).has(name),
    );
  }

  /** Also begins to learn the guest's address, if the filter needs it and was not given it. */
  #compile(bound: Bound, find: FindFilter): CompiledFilter {
    const { device, mac, reference } = bound.binding;
    const variables = variablesOf(reference).set("MAC", [mac]);
    const method = variables.get("CTRL_IP_LEARNING")?.[0] ?? "any";
    if (method !== "any" && method !== "dhcp" && method !== "none") {
      throw virtError("INVALID_ARG", `CTRL_IP_LEARNING is '${method}', and must be any, dhcp or none`);
    }
    const placed = placeRules(reference.filter, variables, find);
    const unset = unsetVariables(placed).filter(
      (name) => name !== "IP" || method === "none" || variables.has(name),
    );
    if (unset.length > 0) {
      throw virtError(
        "INTERNAL_ERROR",
        `Cannot instantiate filter due to unresolvable variables or unavailable list elements: ${unset.join(", ")}`,
      );
    }
    if (method === "none" || unsetVariables(placed).length === 0)
      return compileFilter(device, concreteRules(placed));

    const surroundings = this.surroundingsOf(bound.binding);
    bound.learner ??= new AddressLearner({
      ...{ linkIndex: bound.linkIndex, mac, method, known: bound.learnt },
      surroundings: {
        ...surroundings,
        servers: () =>
          variables.get("DHCPSERVER")?.filter((server) => isIPv4(server)) ?? surroundings.servers(),
      },
      onChange: () => this.#follow(bound),
    });
    const { address } = bound.learner;
    const compiled = compileFilter(
      device,
      concreteRules(placeRules(reference.filter, variables.set("IP", [address ?? ANY_ADDRESS]), find)),
    );
    return address ? compiled : { ...waitingFilter(mac, method === "any"), tracks: compiled.tracks };
  }

  #follow(bound: Bound): Promise<void> {
    const link = bound.binding.device;
    return this.#turns
      .run("", async () => {
        if (this.#bound.get(link) !== bound) return;
        await this.table.change(new Map([[link, this.#compile(bound, this.library.find)]]));
        await this.#record(bound);
      })
      .catch((error: unknown) =>
        this.log.error(`the filter of ${link} did not follow its guest's address: ${messageOf(error)}`),
      );
  }

  #record({ binding, linkIndex, learner }: Bound): Promise<void> {
    return this.#store.write(binding.device, {
      xml: filterBindingXml.format(binding),
      bootId: BOOT_ID,
      linkIndex,
      learnt: learner?.address,
    });
  }
}

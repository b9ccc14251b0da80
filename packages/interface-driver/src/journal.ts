import { join } from "node:path";
import type { Logger, ServiceContext } from "@virtbus/bus";
import { BOOT_ID } from "@virtbus/host";
import { messageOf, VirtError, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import type { HostLinks } from "./links/host-links.js";
import { Link, type Links, stackedOn, type Wanted } from "./links/link.js";
import type { KernelLink } from "./links/reports.js";
import { Definition, Records, Status } from "./records.js";

/** Pairs and not an object, because a link may be called "__proto__". Null is for what did not exist. */
const byName = <T>(schema: v.GenericSchema<unknown, T>): v.GenericSchema<unknown, [string, T | null][]> =>
  v.array(v.tuple([v.string(), v.nullable(schema)]));

/** How things were before they were first changed. */
const Before = v.object({
  bootId: v.string(),
  definitions: byName(Definition),
  statuses: byName(Status),
  links: byName(Link),
});
type Before = v.InferOutput<typeof Before>;

/** A start or stop in progress, and the client's transaction. */
type Scope = "change" | "transaction";

const NOTHING: Before = { bootId: BOOT_ID, definitions: [], statuses: [], links: [] };

function earliest<T>(known: [string, T][], later: [string, T][]): [string, T][] {
  return [...new Map([...later, ...known])];
}

/** Makes every change, after writing down how to undo it. One caller at a time. */
export class Journal {
  readonly #definitions: Records<Definition>;
  readonly #statuses: Records<Status>;
  readonly #undo: Records<Before>;
  readonly #log: Logger;

  constructor(
    private readonly links: HostLinks,
    { layout, log }: ServiceContext,
  ) {
    this.#definitions = new Records(join(layout.state, "interfaces/definitions"), Definition, log);
    this.#statuses = new Records(join(layout.run, "interfaces/status"), Status, log);
    this.#undo = new Records(join(layout.state, "interfaces/undo"), Before, log);
    this.#log = log;
  }

  get definitions(): ReadonlyMap<string, Definition> {
    return this.#definitions.all;
  }

  statusOf(name: string): Status | undefined {
    const status = this.#statuses.all.get(name);
    return status?.bootId === BOOT_ID ? status : undefined;
  }

  /** Null undefines. */
  async define(name: string, definition: Definition | null): Promise<void> {
    await this.#remember({ ...NOTHING, definitions: [[name, this.definitions.get(name) ?? null]] });
    await this.#definitions.set(name, definition);
  }

  /** Changes links, and then sets the statuses that `statuses` gives. It happens wholly or not at all. */
  async change(
    current: Links<KernelLink>,
    wanted: Wanted,
    statuses: (after: Links) => [string, Status | null][],
  ): Promise<void> {
    const names = [...wanted.keys()];
    const affected = new Set([
      ...names,
      ...names.flatMap((name) => stackedOn(current, name).map((link) => link.name)),
    ]);
    const before: Before = {
      ...NOTHING,
      statuses: names.map((name) => [name, this.statusOf(name) ?? null]),
      links: [...affected].map((name) => {
        const link = current.get(name);
        return [name, link ? this.links.snapshot(link) : null];
      }),
    };
    await this.#remember(before);
    await this.#undo.set("change", before);
    try {
      await this.links.apply(wanted);
      for (const [name, status] of statuses(await this.links.list())) await this.#statuses.set(name, status);
    } catch (error) {
      const failures = await this.#restore("change");
      if (failures.length === 0) throw error;
      const message = `${messageOf(error)}. Undoing it failed too: ${failures.join("; ")}`;
      throw new VirtError(VirtError.from(error).code, message);
    } finally {
      await this.#undo.set("change", null);
    }
  }

  async begin(): Promise<void> {
    if (this.#undo.all.has("transaction"))
      throw virtError("OPERATION_INVALID", "there is another transaction running.");
    await this.#undo.set("transaction", NOTHING);
  }

  async commit(): Promise<void> {
    this.#requireTransaction("be committed");
    await this.#undo.set("transaction", null);
  }

  async rollback(): Promise<void> {
    this.#requireTransaction("rollback");
    const failures = await this.#restore("transaction");
    if (failures.length > 0) {
      const way = "The transaction is still open: roll back again, or commit to keep the links as they are";
      throw virtError("OPERATION_FAILED", `not all links could be restored: ${failures.join("; ")}. ${way}`);
    }
    await this.#undo.set("transaction", null);
  }

  /** Undoes what the last run of the service left unfinished. */
  async recover(): Promise<void> {
    for (const scope of ["change", "transaction"] as const) {
      if (!this.#undo.all.has(scope)) continue;
      this.#log.warn(`an unfinished ${scope} of host interfaces is rolled back`);
      for (const failure of await this.#restore(scope)) this.#log.error(`not rolled back: ${failure}`);
      // Left open, it would take in later changes that nobody means to commit.
      await this.#undo.set(scope, null);
    }
  }

  #requireTransaction(purpose: string): void {
    if (!this.#undo.all.has("transaction"))
      throw virtError("OPERATION_INVALID", `no transaction running, nothing to ${purpose}.`);
  }

  async #remember(before: Before): Promise<void> {
    const known = this.#undo.all.get("transaction");
    if (!known) return;
    await this.#undo.set("transaction", {
      bootId: known.bootId,
      definitions: earliest(known.definitions, before.definitions),
      statuses: earliest(known.statuses, before.statuses),
      links: earliest(known.links, before.links),
    });
  }

  /** It can be repeated, so a crash in here loses nothing. Returns what could not be done to the links. */
  async #restore(scope: Scope): Promise<string[]> {
    const { bootId, definitions, statuses, links } = this.#undo.all.get(scope) ?? NOTHING;
    for (const [name, definition] of definitions) await this.#definitions.set(name, definition);
    // A reboot has already undone all that was done to the links.
    if (bootId !== BOOT_ID || links.length === 0) return [];
    try {
      const failures = await this.links.restore(new Map(links));
      const after = await this.links.list();
      // A link that was made again has a new number.
      const renumbered = ({ name, index }: Status["made"][number]): Status["made"][number] => {
        const remade = links.some(([, link]) => link?.index === index);
        return { name, index: (remade && after.get(name)?.index) || index };
      };
      for (const [name, status] of statuses)
        await this.#statuses.set(name, status && { ...status, made: status.made.map(renumbered) });
      return failures;
    } catch (error) {
      return [messageOf(error)];
    }
  }
}

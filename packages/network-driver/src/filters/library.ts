import { createHash } from "node:crypto";
import type { Logger } from "@virtbus/bus";
import { type FilterDefinition, type FindFilter, filterXml } from "@virtbus/conf";
import { RecordStore } from "@virtbus/host";
import { Entry, Registry } from "@virtbus/lifecycle";
import { messageOf, type ObjectRef } from "@virtbus/protocol";
import * as v from "valibot";
import { STANDARD_FILTERS } from "./standard.js";

/** Without XML, it says that a standard filter was undefined. */
const FilterRecord = v.object({ name: v.string(), xml: v.optional(v.string()) });

/** The same on every host, as the filter itself is. */
function standardUuid(name: string): string {
  const hex = createHash("sha256").update(`virtbus filter ${name}`).digest("hex");
  return hex.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, "$1-$2-8$3-a$4-$5");
}

/** Whether it is a standard filter that nobody has changed. */
export function isStockFilter(filter: FilterDefinition): boolean {
  const stock = STANDARD_FILTERS.get(filter.name)?.(standardUuid(filter.name));
  return stock !== undefined && filterXml.format(filterXml.parse(stock)) === filterXml.format(filter);
}

export class Filter extends Entry {
  xml: string | undefined;
  #parsed: { xml: string; definition: FilterDefinition } | undefined;

  override get exists(): boolean {
    return this.xml !== undefined;
  }

  get ref(): ObjectRef {
    return { name: this.name, uuid: this.uuid };
  }

  /** Parsed when it is first needed: most of the standard ones never are. */
  get definition(): FilterDefinition {
    const { xml = "" } = this;
    if (this.#parsed?.xml !== xml) this.#parsed = { xml, definition: filterXml.parse(xml) };
    return this.#parsed.definition;
  }
}

/** The defined filters. A standard one is only stored once the user changes it, so a release can improve the rest. */
export class FilterLibrary {
  readonly registry: Registry<Filter> = new Registry(
    { noun: "nwfilter", shortNoun: "filter", notFound: "NO_NWFILTER" },
    (name, uuid) => new Filter(name, uuid),
  );
  readonly #store: RecordStore<v.InferOutput<typeof FilterRecord>>;

  constructor(directory: string, log: Logger) {
    this.#store = new RecordStore(directory, FilterRecord);
    const records = this.#store.load(log);
    for (const [name, xmlOf] of STANDARD_FILTERS) {
      const uuid = standardUuid(name);
      if (!records.has(uuid)) records.set(uuid, { name, xml: xmlOf(uuid) });
    }
    for (const [uuid, { name, xml }] of records) {
      try {
        if (xml !== undefined) this.registry.claim({ name, uuid }).xml = xml;
      } catch (error) {
        log.error(`filter ${uuid} was not loaded: ${messageOf(error)}`);
      }
    }
  }

  readonly find: FindFilter = (name) => this.registry.findNamed(name)?.definition;

  async store(filter: Filter, definition: FilterDefinition): Promise<void> {
    const xml = filterXml.format(definition);
    await this.#store.write(filter.uuid, { name: filter.name, xml });
    filter.xml = xml;
  }

  async remove(filter: Filter): Promise<void> {
    const { name, uuid } = filter;
    await (uuid === standardUuid(name) ? this.#store.write(uuid, { name }) : this.#store.remove(uuid));
    filter.xml = undefined;
  }
}

import type { AutostartChange, JsonDefinition, Page } from "./schemas/index.js";
import type { Definition, Query, Transport } from "./transport.js";

export type Paging = { limit?: number; cursor?: string };
export type ByName = { name?: string };

export type DefinitionOptions = {
  /** The one that the next start uses, and not the one that runs. */
  stored?: boolean;
};

export type DefineOptions = {
  /** Refuse what virtbus would not honour, instead of keeping it until a start. */
  validate?: boolean;
};

export type CreateOptions = {
  start?: boolean;
  /** Start it, and forget it when it stops. */
  transient?: boolean;
};

/** Resources that can be listed. */
export class Listing<Item, Filter extends Query = Record<string, never>> {
  constructor(
    protected readonly transport: Transport,
    protected readonly path: string[],
  ) {}

  /** The items of every page. */
  list(filter?: Filter): Promise<Item[]> {
    return this.transport.all(this.path, filter);
  }

  page(paging: Paging = {}, filter?: Filter): Promise<Page<Item>> {
    return this.transport.json("GET", this.path, { query: { ...filter, ...paging } });
  }
}

/** Resources that have an address. Where `id` is a UUID, the name does as well. */
export class Collection<Item, Filter extends Query = ByName> extends Listing<Item, Filter> {
  get(id: string): Promise<Item> {
    return this.transport.json("GET", [...this.path, id]);
  }
}

/** Resources that libvirt describes in XML. */
export class Described<
  Item,
  Filter extends Query = ByName,
  Reading extends Query = Record<string, never>,
> extends Collection<Item, Filter> {
  definition(id: string, options?: Reading): Promise<JsonDefinition> {
    return this.transport.json("GET", [...this.path, id, "definition"], { query: options });
  }

  xml(id: string, options?: Reading): Promise<string> {
    return this.transport.xml([...this.path, id, "definition"], options);
  }
}

/** Resources that are made from a definition, and can be given another. */
export class Definable<
  Item,
  Creating extends Query = DefineOptions,
  Filter extends Query = ByName,
  Reading extends Query = Record<string, never>,
> extends Described<Item, Filter, Reading> {
  create(definition: Definition, options?: Creating): Promise<Item> {
    return this.transport.json("POST", this.path, { definition, query: options });
  }

  redefine(id: string, definition: Definition, options?: DefineOptions): Promise<Item> {
    return this.transport.json("PUT", [...this.path, id, "definition"], { definition, query: options });
  }

  /** What is active is refused, unless `force` stops it first. */
  async delete(id: string, options?: { force?: boolean }): Promise<void> {
    await this.transport.send("DELETE", [...this.path, id], { query: options });
  }
}

/** Domains, networks and pools. */
export class Startable<
  Item,
  Changes extends object = AutostartChange,
  Filter extends Query = ByName,
  Reading extends Query = DefinitionOptions,
> extends Definable<Item, DefineOptions & CreateOptions, Filter, Reading> {
  update(id: string, changes: Changes): Promise<Item> {
    return this.transport.json("PATCH", [...this.path, id], { json: changes });
  }

  start(id: string): Promise<Item> {
    return this.post(id, "start");
  }

  /** Stops it at once. Its definition and its data stay. */
  destroy(id: string): Promise<Item> {
    return this.post(id, "destroy");
  }

  protected post(id: string, action: string, query?: Query): Promise<Item> {
    return this.transport.json("POST", [...this.path, id, action], { query });
  }
}

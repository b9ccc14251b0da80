import { join } from "node:path";
import type { ServiceContext } from "@virtbus/bus";
import type { DocumentFormat } from "@virtbus/conf";
import { BOOT_ID, RecordStore, Rollback } from "@virtbus/host";
import { either, messageOf, type ObjectRef, ResourceLifecycle, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { oncePerBoot } from "./autostart.js";
import { Entry, Registry, type Wording } from "./registry.js";

const ConfigRecord = v.object({
  xml: v.string(),
  autostart: v.boolean(),
  /** An operator took the autostart mark away, which is more than never having set it. */
  autostartDisabled: v.optional(v.boolean()),
  /** An operator stopped it, and nobody has started it since. */
  stopped: v.optional(v.boolean()),
});
type Marks = Omit<v.InferOutput<typeof ConfigRecord>, "xml">;

const StatusRecord = v.object({ xml: v.string(), bootId: v.string(), started: v.boolean() });

/** Something that is defined and started, and has no states beyond that: a pool or a network. */
export class Resource<Definition> extends Entry {
  config: Definition | undefined;
  live: Definition | undefined;
  marks: Marks = { autostart: false };

  get autostart(): boolean {
    return this.marks.autostart;
  }

  override get exists(): boolean {
    return this.config !== undefined || this.live !== undefined;
  }

  get ref(): ObjectRef {
    return { name: this.name, uuid: this.uuid };
  }

  /** The live definition if it is active, and if `inactive` is not asked for. */
  definition(inactive = false): Definition {
    const definition = inactive ? (this.config ?? this.live) : (this.live ?? this.config);
    if (!definition) throw new Error(`'${this.name}' has no definition`);
    return definition;
  }

  /** For `matchesGroups`. Pools and networks number these list flags alike. */
  get listGroups(): [number, number][] {
    return [
      either(!this.live, 1, 2),
      either(this.config !== undefined, 4, 8),
      either(this.autostart, 16, 32),
    ];
  }
}

export interface ResourceDriver<Definition> {
  /** The folder of its files, under each part of the layout. */
  folder: string;
  wording: Wording;
  format: DocumentFormat<Definition>;
  /** Refuses a definition that cannot stand beside the others, and fills in what must differ from theirs. */
  admit(definition: Definition, others: Definition[], previous: Definition | undefined): void;
  start(live: Definition): Promise<void>;
  /** Refuses a stop, before anything of it is done. */
  requireStoppable?(live: Definition): Promise<void>;
  /** Must also clean up after a start that was cut short at any point. */
  stop(live: Definition): Promise<void>;
  /** Runs once it counts as active, also after `adopt`. If it fails during a start, the start is undone. */
  activated?(live: Definition, adopted: boolean): Promise<void>;
  /** Takes over one that was active when the service last ran. */
  adopt?(live: Definition): Promise<void>;
  /** Makes an active one follow a changed definition. */
  update?(live: Definition): Promise<void>;
  /** Is told of each ResourceLifecycle event, once the resource has changed. */
  announce?(resource: Resource<Definition>, event: number): void;
}

/** The lifecycle of one kind of resource. Each change is on disk before it is acknowledged. */
export class Resources<Definition extends ObjectRef> {
  readonly registry: Registry<Resource<Definition>>;
  readonly #configs: RecordStore<v.InferOutput<typeof ConfigRecord>>;
  readonly #statuses: RecordStore<v.InferOutput<typeof StatusRecord>>;
  /** Definitions on their way in, which others must already make room for. */
  readonly #arriving = new Set<Definition>();

  constructor(
    private readonly driver: ResourceDriver<Definition>,
    private readonly context: ServiceContext,
  ) {
    const { state, run } = context.layout;
    this.registry = new Registry(driver.wording, (name, uuid) => new Resource<Definition>(name, uuid));
    this.#configs = new RecordStore(join(state, driver.folder, "definitions"), ConfigRecord);
    this.#statuses = new RecordStore(join(run, driver.folder, "status"), StatusRecord);
  }

  /** Loads what is stored, undoes half-done starts, and starts what is marked for it. */
  async recover(): Promise<void> {
    await this.load();
    const marked = this.registry.all().filter(({ autostart, live }) => autostart && !live);
    await oncePerBoot(join(this.context.layout.run, this.driver.folder), () =>
      this.#each(new Map(marked.map((resource) => [resource.name, resource])), (resource) =>
        this.start(resource),
      ),
    );
  }

  /** `recover` without the starts, for a driver that has an order of its own for them. */
  async load(): Promise<void> {
    const { log } = this.context;
    await this.#each(this.#configs.load(log), ({ xml, ...marks }) => {
      const config = this.driver.format.parseStored(xml);
      Object.assign(this.registry.claim(config), { config, marks });
    });
    await this.#each(this.#statuses.load(log), async ({ xml, bootId, started }) => {
      const live = this.driver.format.parseStored(xml);
      if (bootId !== BOOT_ID) await this.#statuses.remove(live.uuid);
      else if (!started) await this.#takeDown(live);
      else {
        this.registry.claim(live).live = live;
        await this.driver.adopt?.(live);
        await this.driver.activated?.(live, true);
      }
    });
  }

  define(config: Definition): Promise<ObjectRef> {
    return this.#introduce(config, "define", async (resource) => {
      await this.#store(resource, config);
      this.driver.announce?.(resource, ResourceLifecycle.DEFINED);
    });
  }

  /** Starts a transient resource. `prepare` runs first, in the same turn. */
  create(live: Definition, prepare?: (live: Definition) => Promise<void>): Promise<ObjectRef> {
    return this.#introduce(live, "create", (resource) => this.#bringUp(resource, live, prepare));
  }

  start(ref: ObjectRef, prepare?: (live: Definition) => Promise<void>): Promise<void> {
    return this.registry.change(ref, "start", (resource) =>
      this.#bringUp(resource, structuredClone(resource.definition()), prepare),
    );
  }

  /** At the host's boot, for a guest that needs it. One that an operator has turned off stays off. */
  async startForGuest(resource: Resource<Definition>): Promise<void> {
    if (resource.live) return;
    await this.registry.change(resource, "start", async ({ name, live, marks }) => {
      // One with the mark has had its try.
      if (live || marks.autostart || marks.autostartDisabled || marks.stopped) return;
      this.context.log.info(`starting ${this.driver.wording.noun} '${name}' for a guest with autostart`);
      await this.#bringUp(resource, structuredClone(resource.definition()));
    });
  }

  stop(ref: ObjectRef): Promise<void> {
    return this.registry.change(ref, "destroy", async (resource) => {
      const live = this.requireActive(resource);
      await this.driver.requireStoppable?.(live);
      await this.#writeStatus(live, false);
      await this.#takeDown(live);
      resource.live = undefined;
      await this.#markStopped(resource, true);
      this.driver.announce?.(resource, ResourceLifecycle.STOPPED);
    });
  }

  undefine(ref: ObjectRef): Promise<void> {
    return this.registry.change(ref, "undefine", async (resource) => {
      this.#requirePersistent(resource, "undefine");
      await this.#configs.remove(resource.uuid);
      resource.config = undefined;
      resource.marks = { autostart: false };
      this.driver.announce?.(resource, ResourceLifecycle.UNDEFINED);
    });
  }

  setAutostart(ref: ObjectRef, autostart: boolean): Promise<void> {
    return this.registry.change(ref, "autostart", (resource) =>
      this.#store(resource, this.#requirePersistent(resource, "set autostart for"), {
        autostart,
        autostartDisabled: autostart ? undefined : true,
      }),
    );
  }

  /** Sets the autostart mark, unless an operator has taken it away. */
  suggestAutostart(ref: ObjectRef): Promise<void> {
    return this.registry.change(ref, "autostart", async (resource) => {
      const { config, marks } = resource;
      if (config && !marks.autostart && !marks.autostartDisabled)
        await this.#store(resource, config, { autostart: true });
    });
  }

  /** Changes the live definition, the stored one or both: all of them, or none. With neither, the one in effect. */
  update(
    ref: ObjectRef,
    affect: { live: boolean; config: boolean },
    change: (definition: Definition) => Definition,
  ): Promise<void> {
    return this.registry.change(ref, "update", async (resource) => {
      const current = !affect.live && !affect.config;
      const before = affect.live ? this.requireActive(resource) : current ? resource.live : undefined;
      const stored =
        affect.config || (current && !before)
          ? this.#requirePersistent(resource, "change persistent config of a")
          : undefined;
      const [live, config] = [before && change(before), stored && change(stored)];
      const become = async (definition: Definition): Promise<void> => {
        // On disk first, so that after a crash the resource is brought in line with it.
        await this.#writeStatus(definition, true);
        resource.live = definition;
        await this.driver.update?.(definition);
      };
      await using undo = new Rollback(this.context.log);
      if (before && live) {
        this.driver.format.requireModelled(live);
        undo.add(() => become(before));
        await become(live);
      }
      if (config) await this.#store(resource, config);
      undo.keep();
    });
  }

  requireActive({ name, live }: Resource<Definition>): Definition {
    if (!live) throw virtError("OPERATION_INVALID", `${this.driver.wording.noun} '${name}' is not active`);
    return live;
  }

  requireInactive({ name, live }: Resource<Definition>, adverb: "already" | "still"): void {
    if (live)
      throw virtError("OPERATION_INVALID", `${this.driver.wording.noun} '${name}' is ${adverb} active`);
  }

  /** One that fails is logged, and the rest go on. */
  async #each<T>(records: Map<string, T>, use: (record: T) => unknown): Promise<void> {
    for (const [key, record] of records) {
      try {
        await use(record);
      } catch (error) {
        this.context.log.error(`${this.driver.wording.noun} ${key}: ${messageOf(error)}`);
      }
    }
  }

  #requirePersistent({ config }: Resource<Definition>, action: string): Definition {
    if (!config)
      throw virtError("OPERATION_INVALID", `cannot ${action} transient ${this.driver.wording.noun}`);
    return config;
  }

  #introduce(
    definition: Definition,
    jobName: string,
    job: (resource: Resource<Definition>) => Promise<void>,
  ): Promise<ObjectRef> {
    return this.registry.introduce(definition, jobName, async (resource) => {
      const known = this.registry.all().flatMap((other) => [other.definition(), other.definition(true)]);
      const others = [...known, ...this.#arriving].filter(({ uuid }) => uuid !== definition.uuid);
      this.driver.admit(definition, others, resource.config ?? resource.live);
      this.#arriving.add(definition);
      await job(resource).finally(() => this.#arriving.delete(definition));
      return resource.ref;
    });
  }

  async #store(
    resource: Resource<Definition>,
    config: Definition,
    change: Partial<Marks> = {},
  ): Promise<void> {
    const marks = { ...resource.marks, ...change };
    await this.#configs.write(resource.uuid, { xml: this.driver.format.format(config), ...marks });
    resource.config = config;
    resource.marks = marks;
  }

  /** The start or stop has happened by now, so a failure to note it is only logged. */
  async #markStopped(resource: Resource<Definition>, stopped: boolean): Promise<void> {
    const { name, config, marks } = resource;
    if (!config || Boolean(marks.stopped) === stopped) return;
    await this.#store(resource, config, { stopped: stopped || undefined }).catch((error: unknown) =>
      this.context.log.warn(`${this.driver.wording.noun} ${name}: ${messageOf(error)}`),
    );
  }

  async #bringUp(
    resource: Resource<Definition>,
    live: Definition,
    prepare?: (live: Definition) => Promise<void>,
  ): Promise<void> {
    this.requireInactive(resource, "already");
    this.driver.format.requireModelled(live);
    await prepare?.(live);
    await using undo = new Rollback(this.context.log);
    await this.#writeStatus(live, false);
    undo.add(() => this.#takeDown(live));
    await this.driver.start(live);
    resource.live = live;
    undo.add(() => {
      resource.live = undefined;
    });
    await this.driver.activated?.(live, false);
    await this.#writeStatus(live, true);
    undo.keep();
    await this.#markStopped(resource, false);
    this.driver.announce?.(resource, ResourceLifecycle.STARTED);
  }

  async #takeDown(live: Definition): Promise<void> {
    await this.driver.stop(live);
    await this.#statuses.remove(live.uuid);
  }

  #writeStatus(live: Definition, started: boolean): Promise<void> {
    return this.#statuses.write(live.uuid, {
      xml: this.driver.format.format(live),
      bootId: BOOT_ID,
      started,
    });
  }
}

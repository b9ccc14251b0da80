import { AutostartChange, type Hypervisor } from "@virtbus/client/schemas";
import { childAt, formatXml, parseXml, tag, textOf, type XmlElement } from "@virtbus/conf";
import { type AnyCall, type Call, type ObjectRef, virtError } from "@virtbus/protocol";
import type * as v from "valibot";
import { definitionBody, jsonBody } from "./inputs.js";
import { type Created, created, definition, json, jsonOrXml, nothing } from "./outputs.js";
import { page, pageOf, pagingByName } from "./paging.js";
import { isAbsence } from "./problems.js";
import { flag, type Route, route } from "./route.js";
import type { Visit } from "./visit.js";

export interface View {
  stored?: boolean;
  secrets?: boolean;
}

/** A kind of object that is made from a definition: domains, networks, pools and filters. */
export interface Defined<Ref extends ObjectRef, Resource> {
  /** Such as "Network". */
  noun: string;
  schema: v.GenericSchema<Resource>;
  /** The calls that the functions of the same names make. */
  calls: Record<"xml" | "define" | "undefine", AnyCall>;
  /** Those of View that it has. */
  views: Record<string, ReturnType<typeof flag>>;
  find(visit: Visit, id: string): Promise<Ref>;
  describe(visit: Visit, ref: Ref): Promise<Resource>;
  xml(visit: Visit, ref: Ref, view: View): Promise<string>;
  define(visit: Visit, xml: string, validate: boolean, old?: Ref): Promise<Ref>;
  undefine(visit: Visit, ref: Ref, force: boolean): Promise<unknown>;
}

/** One that also runs. */
export interface Runnable<Ref extends ObjectRef, Resource> extends Defined<Ref, Resource> {
  calls: Record<"xml" | "define" | "undefine" | "start" | "destroy" | "setAutostart", AnyCall>;
  status(resource: Resource): { active: boolean; persistent: boolean };
  /** What a transient one was at the moment that it stopped, and so ceased to be. */
  stopped(resource: Resource): Resource;
  createTransient(visit: Visit, xml: string, validate: boolean): Promise<Ref>;
  start(visit: Visit, ref: Ref): Promise<unknown>;
  destroy(visit: Visit, ref: Ref): Promise<unknown>;
  setAutostart(visit: Visit, ref: Ref, autostart: boolean): Promise<unknown>;
}

export const stored = flag("The definition that the next start uses, and not the one that runs.");
const validate = flag("Refuse what virtbus would not honour, instead of keeping it until a start.");

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

export function isUuid(text: string): boolean {
  return UUID.test(text);
}

export async function unlessAbsent<T>(lookup: Promise<T>): Promise<T | undefined> {
  try {
    return await lookup;
  } catch (error) {
    if (isAbsence(error)) return undefined;
    throw error;
  }
}

/** A path may name an object by either. */
export function byUuidOrName<Reply extends object>(
  visit: Visit,
  id: string,
  [ofUuid, ofName]: [Call<{ uuid: string }, Reply>, Call<{ name: string }, Reply>],
  hypervisor?: Hypervisor,
): Promise<Reply> {
  const byName = (): Promise<Reply> => visit.call(ofName, { name: id }, hypervisor);
  if (!isUuid(id)) return byName();
  return visit.call(ofUuid, { uuid: id.toLowerCase() }, hypervisor).catch(async (error: unknown) => {
    const namesake = isAbsence(error) ? await unlessAbsent(byName()) : undefined;
    if (namesake === undefined) throw error;
    return namesake;
  });
}

export const nameThenUuid = ({ name, uuid }: ObjectRef): string[] => [name, uuid];

/** In the usual form, from any that libvirt takes. */
function uuidIn(root: XmlElement): string | undefined {
  const element = childAt(root, "uuid");
  const digits = element && textOf(element).replace(/[\s-]/g, "").toLowerCase();
  return digits?.replace(/^(.{8})(.{4})(.{4})(.{4})(.{12})$/, "$1-$2-$3-$4-$5");
}

/** Without its UUID, a definition would be taken for that of a new object. */
function definitionOf({ uuid }: ObjectRef, xml: string): string {
  const root = parseXml(xml, "definition");
  const given = uuidIn(root);
  if (given === undefined) return formatXml({ ...root, children: [tag("uuid", {}, uuid), ...root.children] });
  if (given !== uuid) throw virtError("INVALID_ARG", `the definition is that of ${given}, not of ${uuid}`);
  return xml;
}

async function exists<Ref extends ObjectRef>(
  kind: Pick<Defined<Ref, unknown>, "find">,
  visit: Visit,
  xml: string,
): Promise<boolean> {
  const uuid = uuidIn(parseXml(xml, "definition"));
  return uuid !== undefined && isUuid(uuid) && (await unlessAbsent(kind.find(visit, uuid))) !== undefined;
}

function namesOf({ noun }: { noun: string }): {
  path: `/v1/${string}s`;
  one: "/v1/objects/{uuid}";
  word: string;
} {
  const word = noun.toLowerCase();
  // The type is only there to tell the compiler which parameters the path has.
  return { path: `/v1/${word}s`, one: `/v1/${word}s/{uuid}` as "/v1/objects/{uuid}", word };
}

export function listRoute<Ref extends ObjectRef, Resource>(
  kind: Defined<Ref, Resource>,
  needs: AnyCall,
  list: (visit: Visit) => Promise<Ref[]>,
): Route {
  const { path, word } = namesOf(kind);
  return route("GET", path, {
    ...{ operation: `list${kind.noun}s`, summary: `List ${word}s`, needs },
    query: pagingByName,
    output: pageOf(kind.schema),
    handle: async ({ visit, query }) =>
      page(query, await list(visit), nameThenUuid, (ref) => kind.describe(visit, ref)),
  });
}

function definitionRoutes<Ref extends ObjectRef, Resource>(kind: Defined<Ref, Resource>): Route[] {
  const { noun, calls } = kind;
  const { one, word } = namesOf(kind);
  return [
    route("GET", one, {
      ...{ operation: `get${noun}`, summary: `Show a ${word}`, needs: calls.xml },
      output: jsonOrXml(kind.schema),
      async handle({ visit, params }) {
        const ref = await kind.find(visit, params.uuid);
        return { json: () => kind.describe(visit, ref), xml: () => kind.xml(visit, ref, {}) };
      },
    }),
    route("GET", `${one}/definition`, {
      ...{ operation: `get${noun}Definition`, summary: `Read a ${word}'s definition`, needs: calls.xml },
      query: kind.views,
      output: definition,
      handle: async ({ visit, params, query }) => kind.xml(visit, await kind.find(visit, params.uuid), query),
    }),
    route("PUT", `${one}/definition`, {
      ...{
        operation: `redefine${noun}`,
        summary: `Replace a ${word}'s stored definition`,
        needs: calls.define,
      },
      query: { validate },
      input: definitionBody(),
      output: json(kind.schema),
      async handle({ visit, params, query, body }) {
        const old = await kind.find(visit, params.uuid);
        return kind.describe(visit, await kind.define(visit, definitionOf(old, body), query.validate, old));
      },
    }),
  ];
}

/** The routes of a kind that does not run, but for its list. */
export function definedRoutes<Ref extends ObjectRef, Resource>(kind: Defined<Ref, Resource>): Route[] {
  const { noun, calls } = kind;
  const { path, one, word } = namesOf(kind);
  return [
    route("POST", path, {
      ...{ operation: `create${noun}`, summary: `Define a ${word}`, needs: calls.define },
      query: { validate },
      input: definitionBody(),
      output: created(kind.schema, [201, 200]),
      async handle({ visit, query, body }) {
        const existed = await exists(kind, visit, body);
        const ref = await kind.define(visit, body, query.validate);
        return { resource: await kind.describe(visit, ref), id: ref.uuid, existed };
      },
    }),
    ...definitionRoutes(kind),
    route("DELETE", one, {
      ...{ operation: `delete${noun}`, summary: `Undefine a ${word}`, needs: calls.undefine },
      output: nothing,
      handle: async ({ visit, params }) => kind.undefine(visit, await kind.find(visit, params.uuid), false),
    }),
  ];
}

/** Does something to an object, and says how the object then is. */
export async function afterAction<Ref extends ObjectRef, Resource>(
  kind: Runnable<Ref, Resource>,
  visit: Visit,
  id: string,
  act: (visit: Visit, ref: Ref) => Promise<unknown>,
): Promise<Resource> {
  const ref = await kind.find(visit, id);
  const before = await kind.describe(visit, ref);
  await act(visit, ref);
  return (await unlessAbsent(kind.describe(visit, ref))) ?? kind.stopped(before);
}

export function actionRoute<Ref extends ObjectRef, Resource>(
  kind: Runnable<Ref, Resource>,
  action: string,
  summary: string,
  needs: AnyCall,
  act: (visit: Visit, ref: Ref) => Promise<unknown>,
): Route {
  return route("POST", `${namesOf(kind).one}/${action}`, {
    ...{ operation: `${action}${kind.noun}`, summary, needs },
    output: json(kind.schema),
    handle: ({ visit, params }) => afterAction(kind, visit, params.uuid, act),
  });
}

export function autostartRoute<Ref extends ObjectRef, Resource>(kind: Runnable<Ref, Resource>): Route {
  const { one, word } = namesOf(kind);
  return route("PATCH", one, {
    ...{ operation: `update${kind.noun}`, summary: `Change a ${word}`, needs: kind.calls.setAutostart },
    input: jsonBody(AutostartChange),
    output: json(kind.schema),
    handle: ({ visit, params, body: { autostart } }) =>
      afterAction(
        kind,
        visit,
        params.uuid,
        async (_, ref) => autostart === undefined || kind.setAutostart(visit, ref, autostart),
      ),
  });
}

async function create<Ref extends ObjectRef, Resource>(
  kind: Runnable<Ref, Resource>,
  visit: Visit,
  xml: string,
  options: Record<"start" | "transient" | "validate", boolean>,
): Promise<Created<Resource>> {
  const existed = await exists(kind, visit, xml);
  const ref = await (options.transient ? kind.createTransient : kind.define)(visit, xml, options.validate);
  if (options.start && !kind.status(await kind.describe(visit, ref)).active) {
    await kind.start(visit, ref).catch(async (error: unknown) => {
      // So that the request can be repeated. Why the start failed is what the caller needs to know.
      if (!existed) await kind.undefine(visit, ref, false).catch(() => {});
      throw error;
    });
  }
  return { resource: await kind.describe(visit, ref), id: ref.uuid, existed };
}

async function remove<Ref extends ObjectRef, Resource>(
  kind: Runnable<Ref, Resource>,
  visit: Visit,
  ref: Ref,
  force: boolean,
): Promise<void> {
  visit.require(kind.calls.undefine, ref);
  const { active, persistent } = kind.status(await kind.describe(visit, ref));
  if (active && !force) {
    const what = `${kind.noun.toLowerCase()} '${ref.name}'`;
    throw virtError("OPERATION_INVALID", `${what} is active. Stop it first, or add force=true`);
  }
  if (active) await kind.destroy(visit, ref);
  if (persistent) await kind.undefine(visit, ref, force);
}

/** The routes of a kind that runs, but for its list and its changes. `forcing` says what force=true does. */
export function runnableRoutes<Ref extends ObjectRef, Resource>(
  kind: Runnable<Ref, Resource>,
  forcing: string = "Stop it first if it is active.",
): Route[] {
  const { noun, calls } = kind;
  const { path, one, word } = namesOf(kind);
  return [
    route("POST", path, {
      ...{ operation: `create${noun}`, summary: `Define a ${word}`, needs: calls.define },
      query: {
        start: flag("Start it as well. If that fails, a new one is not kept."),
        transient: flag("Start it, and forget it when it stops."),
        validate,
      },
      input: definitionBody(),
      output: created(kind.schema, [201, 200]),
      handle: ({ visit, query, body }) => create(kind, visit, body, query),
    }),
    ...definitionRoutes(kind),
    route("DELETE", one, {
      ...{ operation: `delete${noun}`, summary: `Undefine a ${word}. Its data stays`, needs: calls.undefine },
      query: { force: flag(forcing) },
      output: nothing,
      handle: async ({ visit, params, query }) =>
        remove(kind, visit, await kind.find(visit, params.uuid), query.force),
    }),
    actionRoute(kind, "start", `Start a ${word}`, calls.start, kind.start),
    actionRoute(kind, "destroy", `Stop a ${word} at once`, calls.destroy, kind.destroy),
  ];
}

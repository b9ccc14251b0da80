import * as v from "valibot";

/** The schema with the words that the OpenAPI document has for it. */
export function about<Schema extends v.GenericSchema>(
  schema: Schema,
  text: string,
): v.SchemaWithPipe<readonly [Schema, v.DescriptionAction<v.InferOutput<Schema>, string>]> {
  return v.pipe(schema, v.description(text));
}

export const uuid = v.pipe(v.string(), v.uuid());
export const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
export const time = v.pipe(v.string(), v.isoTimestamp());
export const host = about(uuid, "The UUID of its host.");

/** What a domain, network, pool and filter all have. */
export const identity = { uuid, name: v.string(), host };

/** What can be started has these as well. */
export const startable = {
  persistent: about(v.boolean(), "False if it is forgotten when it stops."),
  autostart: about(v.boolean(), "Whether it starts with its host."),
};

export const Problem = about(
  v.object({
    type: v.string(),
    title: about(v.string(), "The name of the HTTP status."),
    status: count,
    detail: about(v.string(), "The object and the cause, in libvirt's words where it has some."),
    code: about(count, "libvirt's error number."),
    error: about(v.string(), "The name of that number, such as VIR_ERR_NO_DOMAIN."),
  }),
  "A failure, as in RFC 9457.",
);
export type Problem = v.InferOutput<typeof Problem>;

export const Caller = v.object({
  name: v.string(),
  roles: v.array(v.string()),
  expires: about(v.optional(time), "When the token does."),
  permissions: about(
    v.array(v.string()),
    "Each object:permission, such as domain:start, that the caller has on at least some objects.",
  ),
});
export type Caller = v.InferOutput<typeof Caller>;

export const Health = v.object({ status: v.literal("ok") });
export type Health = v.InferOutput<typeof Health>;

export interface Page<Item> {
  items: Item[];
  /** Of all pages together. */
  total: number;
  /** Give it as `cursor` for the next page. The last page has none. */
  next?: string;
}

/** Attributes are under "@name", text under "#text", and children under their names. */
export interface JsonElement {
  [key: string]: JsonContent | JsonContent[] | undefined;
}
export type JsonContent = string | number | JsonElement;

/** libvirt's XML as JSON: one key, which is the name of the root element. */
export type JsonDefinition = Record<string, JsonContent>;

export const JsonDefinition: v.GenericSchema<JsonDefinition> = about(
  v.record(v.string(), v.any()),
  "libvirt's XML as JSON, under the name of its root element. An element is its text, or an object with " +
    'attributes under "@name", text under "#text", and children under their names, in an array if there ' +
    'are several. Where that would lose their order, the children are an array under "#content".',
);

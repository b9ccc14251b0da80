import * as z from "zod";

export const uuid = z.guid();
export const count = z.int().min(0);
export const time = z.iso.datetime();
export const host = uuid.describe("The UUID of its host.");

/** What a domain, network, pool and filter all have. */
export const identity = { uuid, name: z.string(), host };

/** What can be started has these as well. */
export const startable = {
  persistent: z.boolean().describe("False if it is forgotten when it stops."),
  autostart: z.boolean().describe("Whether it starts with its host."),
};

export const Problem = z
  .object({
    type: z.string(),
    title: z.string().describe("The name of the HTTP status."),
    status: z.int(),
    detail: z.string().describe("The object and the cause, in libvirt's words where it has some."),
    code: z.int().describe("libvirt's error number."),
    error: z.string().describe("The name of that number, such as VIR_ERR_NO_DOMAIN."),
  })
  .describe("A failure, as in RFC 9457.");
export type Problem = z.infer<typeof Problem>;

export const Caller = z.object({
  name: z.string(),
  roles: z.array(z.string()),
  permissions: z
    .array(z.string())
    .describe("Each object:permission, such as domain:start, that the caller has on at least some objects."),
});
export type Caller = z.infer<typeof Caller>;

export const Health = z.object({ status: z.literal("ok") });
export type Health = z.infer<typeof Health>;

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

export const JsonDefinition: z.ZodType<JsonDefinition> = z
  .record(z.string(), z.custom<JsonContent>())
  .describe(
    "libvirt's XML as JSON, under the name of its root element. An element is its text, or an object with " +
      'attributes under "@name", text under "#text", and children under their names, in an array if there ' +
      'are several. Where that would lose their order, the children are an array under "#content".',
  );

import type { IncomingMessage } from "node:http";
import type { Readable } from "node:stream";
import { MIMEType } from "node:util";
import { ByteQueue } from "@virtbus/bus";
import { JsonDefinition } from "@virtbus/client/schemas";
import { formatXml, MAX_XML_BYTES, XML_LIMITS, XmlMeter, type XmlSize, xmlFromJson } from "@virtbus/conf";
import { hasMoreValuesThan, messageOf, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { type ClientFlow, LARGE_MESSAGE_BYTES } from "../flow-control/flow-control.js";
import type { Reservation } from "../flow-control/memory-budget.js";
import { HttpError } from "./problems.js";
import { decodeText } from "./text.js";

/** By media type. Bytes have no schema. */
export type Content = Record<string, v.GenericSchema | undefined>;

/** What a route takes as its body. */
export interface Input<Body> {
  content: Content;
  optional?: boolean;
  read(request: IncomingMessage, flow: ClientFlow): Promise<Body>;
}

/** More than a definition at the limits of XML has. */
const MAX_JSON_VALUES = 128_000;
/** These only bound the work of formatting. The XML that comes of it is held to the exact limits. */
const JSON_DEFINITION_LIMITS: XmlSize = { ...XML_LIMITS, elements: 2 * XML_LIMITS.elements };

/** `noun` is what the schema's keys are called in errors. */
export function validated<Schema extends v.GenericSchema>(
  schema: Schema,
  value: unknown,
  noun: string,
): v.InferOutput<Schema> {
  const { success, output, issues } = v.safeParse(schema, value, { abortEarly: true });
  if (success) return output;
  const [issue] = issues;
  const key = v.getDotPath(issue);
  if (key === null) throw virtError("INVALID_ARG", "the body must be a JSON object");
  if (issue.expected === "never") throw virtError("INVALID_ARG", `there is no ${noun} '${key}'`);
  if (issue.input === undefined) throw virtError("INVALID_ARG", `the ${noun} '${key}' is missing`);
  throw virtError("INVALID_ARG", `the ${noun} '${key}' is wrong. ${issue.message}`);
}

function mediaTypeOf({ headers }: IncomingMessage): MIMEType {
  if ((headers["content-encoding"] ?? "identity") !== "identity")
    throw new HttpError(
      415,
      "INVALID_ARG",
      `a body cannot have the Content-Encoding '${headers["content-encoding"]}'`,
    );
  try {
    return new MIMEType(headers["content-type"] ?? "application/octet-stream");
  } catch {
    throw new HttpError(415, "INVALID_ARG", `'${headers["content-type"]}' is not a media type`);
  }
}

/** A large body waits for room in memory, and keeps it until the request is answered. */
async function wholeBody(request: IncomingMessage, flow: ClientFlow): Promise<Buffer> {
  const requireModest = (bytes: number): void => {
    if (bytes > MAX_XML_BYTES) throw new HttpError(413, "INVALID_ARG", "the body is larger than 4 MiB");
  };
  const declared = Number(request.headers["content-length"] ?? MAX_XML_BYTES);
  requireModest(declared);
  const body = new ByteQueue();
  let room: Reservation | undefined;
  // The connection has yet to carry the refusal.
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    body.push(chunk);
    requireModest(body.length);
    if (room || body.length < LARGE_MESSAGE_BYTES) continue;
    room = flow.keep(await flow.roomForRequest(declared));
    room.awaitsClient = true;
  }
  if (room) {
    room.awaitsClient = false;
    await flow.turn("a body", body.length);
  }
  return body.take();
}

/** What curl and fetch call a body when they are not told. */
const UNSPECIFIC = ["application/x-www-form-urlencoded", "application/octet-stream", "text/plain"];

/** Undefined if the body is empty. */
async function readDocument(
  request: IncomingMessage,
  flow: ClientFlow,
): Promise<{ xml: string } | { json: unknown } | undefined> {
  const type = mediaTypeOf(request);
  const named = type.subtype.match(/(?:^|\+)(xml|json)$/)?.[1];
  if (!named && !UNSPECIFIC.includes(type.essence))
    throw new HttpError(415, "INVALID_ARG", `the body must be JSON or XML, not ${type.essence}`);
  const text = decodeText(await wholeBody(request, flow), type.params.get("charset") ?? undefined);
  if (text.trim() === "") return undefined;
  if (named ? named === "xml" : /^\s*</.test(text)) return { xml: text };
  if (hasMoreValuesThan(text, MAX_JSON_VALUES))
    throw new HttpError(413, "INVALID_ARG", `the body has more than ${MAX_JSON_VALUES} JSON values`);
  try {
    return { json: JSON.parse(text) };
  } catch (error) {
    // The parser's own message quotes the text, which may hold a password.
    const where = messageOf(error).match(/ at position \d+/)?.[0] ?? "";
    throw virtError("INVALID_ARG", `the body is not valid JSON${where}`);
  }
}

export function jsonBody<Schema extends v.GenericSchema>(schema: Schema): Input<v.InferOutput<Schema>> {
  return {
    content: { "application/json": schema },
    async read(request, flow) {
      const document = await readDocument(request, flow);
      if (document && "xml" in document)
        throw new HttpError(415, "INVALID_ARG", "the body must be JSON, not XML");
      return validated(schema, Array.isArray(document?.json) ? undefined : document?.json, "field");
    },
  };
}

export const DEFINITION_CONTENT: Content = {
  "application/json": JsonDefinition,
  "application/xml": v.string(),
};

function xmlOfJson(json: unknown): string {
  const tree = xmlFromJson(json);
  new XmlMeter(JSON_DEFINITION_LIMITS).addTree(tree).requireWithinLimits();
  return formatXml(tree);
}

/** A definition in either form, as XML. With a `fallback`, the body may be empty. */
export function definitionBody(fallback?: string): Input<string> {
  return {
    content: DEFINITION_CONTENT,
    optional: fallback !== undefined,
    async read(request, flow) {
      const document = await readDocument(request, flow);
      if (document) return "xml" in document ? document.xml : xmlOfJson(document.json);
      if (fallback === undefined)
        throw virtError("INVALID_ARG", "the body must be a definition, as XML or JSON");
      return fallback;
    },
  };
}

export const bytesBody: Input<Readable> = {
  content: { "application/octet-stream": undefined },
  async read(request) {
    if (mediaTypeOf(request).type === "multipart")
      throw new HttpError(415, "INVALID_ARG", "the body must be the bytes themselves, not a form");
    return request;
  },
};

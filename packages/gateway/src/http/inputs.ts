import type { IncomingMessage } from "node:http";
import type { Readable } from "node:stream";
import { MIMEType } from "node:util";
import { JsonDefinition } from "@virtbus/client/schemas";
import { formatXml, MAX_XML_BYTES, xmlFromJson } from "@virtbus/conf";
import { messageOf, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { HttpError } from "./problems.js";
import { decodeText } from "./text.js";

/** By media type. Bytes have no schema. */
export type Content = Record<string, v.GenericSchema | undefined>;

/** What a route takes as its body. */
export interface Input<Body> {
  content: Content;
  optional?: boolean;
  read(request: IncomingMessage): Promise<Body>;
}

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

async function wholeBody(request: IncomingMessage): Promise<Buffer> {
  const requireRoom = (bytes: number): void => {
    if (bytes > MAX_XML_BYTES) throw new HttpError(413, "INVALID_ARG", "the body is larger than 4 MiB");
  };
  requireRoom(Number(request.headers["content-length"] ?? 0));
  const chunks: Buffer[] = [];
  let length = 0;
  // The connection has yet to carry the refusal.
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    length += chunk.length;
    requireRoom(length);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** What curl and fetch call a body when they are not told. */
const UNSPECIFIC = ["application/x-www-form-urlencoded", "application/octet-stream", "text/plain"];

/** Undefined if the body is empty. */
async function readDocument(
  request: IncomingMessage,
): Promise<{ xml: string } | { json: unknown } | undefined> {
  const type = mediaTypeOf(request);
  const named = type.subtype.match(/(?:^|\+)(xml|json)$/)?.[1];
  if (!named && !UNSPECIFIC.includes(type.essence))
    throw new HttpError(415, "INVALID_ARG", `the body must be JSON or XML, not ${type.essence}`);
  const text = decodeText(await wholeBody(request), type.params.get("charset") ?? undefined);
  if (text.trim() === "") return undefined;
  if (named ? named === "xml" : /^\s*</.test(text)) return { xml: text };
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
    async read(request) {
      const document = await readDocument(request);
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

/** A definition in either form, as XML. With a `fallback`, the body may be empty. */
export function definitionBody(fallback?: string): Input<string> {
  return {
    content: DEFINITION_CONTENT,
    optional: fallback !== undefined,
    async read(request) {
      const document = await readDocument(request);
      if (document) return "xml" in document ? document.xml : formatXml(xmlFromJson(document.json));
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

import type { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { parseXml, xmlToJson } from "@virtbus/conf";
import type { FastifyReply } from "fastify";
import type * as v from "valibot";
import { fieldOf } from "../access/objects.js";
import { type Content, DEFINITION_CONTENT } from "./inputs.js";
import { Negotiator } from "./libraries.js";
import { HttpError } from "./problems.js";

/** What a route answers with. */
export interface Output<Result> {
  statuses: number[];
  content: Content;
  /** It goes on for as long as the caller likes, and so counts against another limit. */
  lasting?: boolean;
  /** Settles when all is sent, or the connection is gone. */
  send(result: Result, reply: FastifyReply): void | Promise<void>;
  /** Tells of a failure in its own way. False leaves it to the usual one. */
  fail?(thrown: { status: number; detail: string }, reply: FastifyReply): boolean;
}

export function json<Schema extends v.GenericSchema>(schema: Schema): Output<v.InferOutput<Schema>> {
  return {
    statuses: [200],
    content: { "application/json": schema },
    send: (result, reply) => void reply.send(result),
  };
}

export interface Created<Resource> {
  resource: Resource;
  /** Its name under the path that it was posted to. */
  id: string;
  /** It was there before, and has only been given a new definition. */
  existed?: boolean;
}

export function created<Schema extends v.GenericSchema>(
  schema: Schema,
  statuses: number[] = [201],
): Output<Created<v.InferOutput<Schema>>> {
  return {
    ...json(schema),
    statuses,
    send({ resource, id, existed }, reply) {
      const { url, query } = reply.request;
      const host = fieldOf(query, "host");
      const where = typeof host === "string" ? `?${new URLSearchParams({ host })}` : "";
      const location = `${url.replace(/\/?(\?.*)?$/, "")}/${encodeURIComponent(id)}${where}`;
      reply
        .code(existed ? 200 : 201)
        .header("location", location)
        .send(resource);
    },
  };
}

export const nothing: Output<unknown> = {
  statuses: [204],
  content: {},
  send: (_, reply) => void reply.code(204).send(),
};

/** False if the work has only begun. */
export const doneOrBegun: Output<boolean> = {
  statuses: [204, 202],
  content: {},
  send: (done, reply) => void reply.code(done ? 204 : 202).send(),
};

/** Whether the caller would rather have XML than JSON. */
export function wantsXml({ request }: FastifyReply): boolean {
  const type = new Negotiator(request).mediaType(["application/json", "application/xml", "text/xml"]);
  if (!type) throw new HttpError(406, "INVALID_ARG", "Accept must allow application/json or application/xml");
  return type.endsWith("xml");
}

/** XML, in the form that the caller asks for. */
export const definition: Output<string> = {
  statuses: [200],
  content: DEFINITION_CONTENT,
  send(xml, reply) {
    if (wantsXml(reply)) reply.type("application/xml; charset=utf-8").send(xml);
    else reply.type("application/json").send(JSON.stringify(xmlToJson(parseXml(xml, "definition"))));
  },
};

/** A resource, or its definition for a caller who asks for XML. Only the one that is wanted is read. */
export function jsonOrXml<Schema extends v.GenericSchema>(
  schema: Schema,
): Output<{ json(): Promise<v.InferOutput<Schema>>; xml(): Promise<string> }> {
  return {
    statuses: [200],
    content: { ...DEFINITION_CONTENT, "application/json": schema },
    async send(forms, reply) {
      if (wantsXml(reply)) definition.send(await forms.xml(), reply);
      else reply.send(await forms.json());
    },
  };
}

export function text(type: string): Output<string> {
  return {
    statuses: [200],
    content: { [type]: undefined },
    send: (result, reply) => void reply.type(type).send(result),
  };
}

/** A failure on the way breaks the connection, so that a part cannot be taken for the whole. */
export function streamed(
  type: string,
  schema?: v.GenericSchema,
): Output<{ stream: Readable; type?: string }> {
  return {
    statuses: [200],
    content: { [type]: schema },
    lasting: true,
    async send({ stream, type: actual = type }, reply) {
      // The last header keeps nginx from holding back what it is to pass on.
      reply.headers({ "content-type": actual, "x-accel-buffering": "no" }).hijack();
      for (const [name, value = ""] of Object.entries(reply.getHeaders())) reply.raw.setHeader(name, value);
      reply.raw.flushHeaders();
      await pipeline(stream, reply.raw).catch(() => {});
    },
  };
}

import type { IncomingHttpHeaders } from "node:http";
import { about } from "@virtbus/client/schemas";
import type { AnyCall } from "@virtbus/protocol";
import type { FastifyReply } from "fastify";
import * as v from "valibot";
import { type Input, validated } from "./inputs.js";
import type { Output } from "./outputs.js";
import type { Site } from "./site.js";
import type { Visit } from "./visit.js";

export const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"] as const;
type Method = (typeof METHODS)[number];

type ParamNames<Path> = Path extends `${string}{${infer Name}}${infer Rest}`
  ? Name | ParamNames<Rest>
  : never;

/** Each is optional. */
export type QuerySchemas = Record<string, v.OptionalSchema<v.GenericSchema, unknown>>;

export interface Asked<Path, Query, Body> {
  visit: Visit;
  params: Record<ParamNames<Path>, string>;
  query: Query;
  headers: IncomingHttpHeaders;
  body: Body;
}

interface Description {
  /** Its name in generated clients. */
  operation: string;
  summary: string;
}

/** A call stands for its permission, which the caller must have on some object before anything is read. */
type Need = AnyCall | "a token";

interface Declaration<Path, Query extends QuerySchemas, Body, Result> extends Description {
  needs: Need;
  query?: Query;
  input?: Input<Body>;
  output: Output<Result>;
  handle(
    asked: Asked<Path, v.InferOutput<v.ObjectSchema<Query, undefined>>, Body>,
  ): NoInfer<Result> | Promise<NoInfer<Result>>;
}

interface Shape extends Description {
  method: Method;
  path: string;
  query: QuerySchemas;
  input?: Input<unknown>;
  output: Omit<Output<never>, "send">;
}

/** The one declaration from which come a route's validation, its handling and its part of the OpenAPI document. */
export type Route = Shape &
  (
    | { needs: Need; answer(visit: Visit, reply: FastifyReply): Promise<void> }
    | { needs: "nothing"; answer(site: Site, reply: FastifyReply): Promise<void> }
  );

export function flag(meaning: string): v.OptionalSchema<v.GenericSchema<boolean>, false> {
  return v.optional(about(v.boolean(), meaning), false);
}

/** A query has only text, which stands for what the schema wants if it reads as that. */
function typed(value: unknown, wanted: string | undefined): unknown {
  if (wanted === "boolean" && ["", "true", "false"].includes(String(value))) return value !== "false";
  return wanted === "number" && /^-?\d+$/.test(String(value)) ? Number(value) : value;
}

const HOST = v.optional(
  about(v.string(), "The name or UUID of a host of the fleet. By default, the gateway's own."),
);

export function route<
  Path extends string,
  Result,
  Query extends QuerySchemas = Record<never, never>,
  Body = undefined,
>(method: Method, path: Path, declaration: Declaration<Path, Query, Body, Result>): Route {
  const { handle, input, output, needs } = declaration;
  const onAnyHost = needs !== "a token" && !path.startsWith("/v1/hosts");
  const schemas: QuerySchemas = { ...declaration.query, ...(onAnyHost && { host: HOST }) };
  const querySchema = v.strictObject(schemas);
  return {
    ...{ ...declaration, method, path, query: schemas },
    async answer(visit: Visit, reply: FastifyReply) {
      const { params, query: given, headers, raw } = reply.request;
      const entries = Object.entries(given ?? {}).map(([key, value]) => [
        key,
        typed(value, schemas[key]?.wrapped?.type),
      ]);
      const query = validated(querySchema, Object.fromEntries(entries), "query parameter");
      const body = await input?.read(raw, visit.flow);
      // A body that is read as text is a definition.
      if (typeof body === "string" && needs !== "a token") await visit.checkDocument(needs, body);
      const asked = { visit, params, query, headers, body };
      // fastify has matched the path, and the rest has passed this declaration's own schemas.
      await output.send(await handle(asked as Parameters<typeof handle>[0]), reply);
    },
  };
}

/** One that needs no token, and so must tell nothing about the host. */
export function publicRoute<Result>(
  path: string,
  declaration: Description & {
    output: Output<Result>;
    handle(site: Site): NoInfer<Result> | Promise<NoInfer<Result>>;
  },
): Route {
  const answer = async (site: Site, reply: FastifyReply): Promise<void> =>
    declaration.output.send(await declaration.handle(site), reply);
  return { ...declaration, method: "GET", path, query: {}, needs: "nothing", answer };
}

import { STATUS_CODES } from "node:http";
import * as schemas from "@virtbus/client/schemas";
import type * as v from "valibot";
import type { Content } from "./inputs.js";
import { toJsonSchema, toJsonSchemaDefs } from "./libraries.js";
import type { Route } from "./route.js";

/** Each schema that is exported under the name of its type is a component. */
const definitions: Record<string, v.GenericSchema> = Object.fromEntries(
  Object.entries(schemas).flatMap(([name, value]) =>
    /^[A-Z]/.test(name) && "kind" in value ? [[name, value]] : [],
  ),
);

const SETTINGS = {
  target: "draft-2020-12",
  overrideRef: ({ referenceId }: { referenceId: string }) => `#/components/schemas/${referenceId}`,
} as const;

function jsonSchemaOf(schema: v.GenericSchema): object {
  const name = Object.keys(definitions).find((candidate) => definitions[candidate] === schema);
  if (name) return { $ref: SETTINGS.overrideRef({ referenceId: name }) };
  const { $schema: _, $defs: __, ...rest } = toJsonSchema(schema, { ...SETTINGS, definitions });
  return rest;
}

function contentOf(content: Content): object | undefined {
  const entries = Object.entries(content).map(([type, schema]) => [
    type,
    schema ? { schema: jsonSchemaOf(schema) } : {},
  ]);
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

const PARAMETERS: Record<string, string> = {
  uuid: "Its UUID, or its name.",
  name: "Its name.",
  id: "The `id` that its list shows.",
};

function operationOf({ path, operation, summary, needs, query, input, output }: Route): object {
  const inPath = [...path.matchAll(/\{(\w+)\}/g)].map(([, name = ""]) => ({
    ...{ name, in: "path", required: true },
    ...{ description: PARAMETERS[name], schema: { type: "string" } },
  }));
  const inQuery = Object.entries(query).map(([name, schema]) => ({
    name,
    in: "query",
    schema: jsonSchemaOf(schema),
  }));
  const failure = { $ref: "#/components/responses/Problem" };
  const successes = output.statuses.map((status) => [
    status,
    { description: STATUS_CODES[status], content: contentOf(output.content) },
  ]);
  return {
    ...{ operationId: operation, summary, tags: [path.match(/^\/v1\/([^/]+)/)?.[1] ?? "service"] },
    ...(needs === "nothing" && { security: [] }),
    ...(typeof needs === "object" && { "x-permission": needs.permission }),
    parameters: [...inPath, ...inQuery],
    requestBody: input && { required: !input.optional, content: contentOf(input.content) },
    responses: {
      ...Object.fromEntries(successes),
      ...(needs !== "nothing" && { 401: failure }),
      ...(typeof needs === "object" && { 403: failure }),
      default: failure,
    },
  };
}

export function openApiDocument(routes: Route[]): Record<string, unknown> {
  const paths: Record<string, object> = {};
  for (const route of routes)
    paths[route.path] = { ...paths[route.path], [route.method.toLowerCase()]: operationOf(route) };
  return {
    openapi: "3.1.0",
    info: {
      title: "virtbus",
      version: "1",
      description: "Virtual machines, containers, networks and storage.",
    },
    servers: [{ url: "/" }],
    security: [{ token: [] }],
    paths,
    components: {
      schemas: toJsonSchemaDefs(definitions, SETTINGS),
      responses: {
        Problem: {
          description: "A refusal or a failure.",
          content: contentOf({ "application/problem+json": schemas.Problem }),
        },
      },
      securitySchemes: { token: { type: "http", scheme: "bearer" } },
    },
  };
}

// The bundle gives each of these a file of its own, so a gateway without HTTP clients never reads them.
export { default as fastifyCors } from "@fastify/cors";
export { default as fastifyStatic } from "@fastify/static";
export { toJsonSchema, toJsonSchemaDefs } from "@valibot/to-json-schema";
export { default as fastify } from "fastify";
export { default as Negotiator } from "negotiator";
export { Counter, Gauge, Registry } from "prom-client";
export { WebSocketServer } from "ws";

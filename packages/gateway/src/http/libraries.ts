// The bundle gives what is imported like this a file of its own, so a gateway without HTTP clients never reads it.
const [server, cors, files, sockets, metrics, accept, jsonSchema] = await Promise.all([
  import("fastify"),
  import("@fastify/cors"),
  import("@fastify/static"),
  import("ws"),
  import("prom-client"),
  import("negotiator"),
  import("@valibot/to-json-schema"),
]);

export const fastify = server.default;
export const fastifyCors = cors.default;
export const fastifyStatic = files.default;
export const { WebSocketServer } = sockets;
export const { Counter, Gauge, Registry } = metrics.default;
export const Negotiator = accept.default;
export const { toJsonSchema, toJsonSchemaDefs } = jsonSchema;

import { type IncomingMessage, ServerResponse } from "node:http";
import { finished } from "node:stream/promises";
import { VirtError } from "@virtbus/protocol";
import type { FastifyInstance, FastifyReply } from "fastify";
import { SignInThrottled } from "../access/gatekeeper.js";
import { fieldOf } from "../access/objects.js";
import { Allowance } from "./allowance.js";
import { serveConsole } from "./console-files.js";
import { type EventJournal, feedJournal } from "./event-feed.js";
import { Journal } from "./journal.js";
import { fastify, fastifyCors } from "./libraries.js";
import { inTurn, requestKind } from "./pacing.js";
import { HttpError, problemOf } from "./problems.js";
import { METHODS, type Route } from "./route.js";
import { routes, subjectOf } from "./routes/index.js";
import { signIn } from "./sign-in.js";
import type { Site } from "./site.js";
import { requireKnownOrigin, upgrades } from "./sockets.js";
import { Visit } from "./visit.js";

export interface Api {
  serve(request: IncomingMessage, response: ServerResponse): void;
  upgrade(request: IncomingMessage): void;
  close(): void;
}

const MAX_REQUESTS_PER_CALLER = 256;
const MAX_STREAMS_PER_CALLER = 128;

/** The console's files replace the first two. */
const HEADERS = {
  "content-security-policy": "default-src 'none'; frame-ancestors 'none'",
  "cache-control": "no-store",
  "x-content-type-options": "nosniff",
  "referrer-policy": "no-referrer",
};

function refuse(reply: FastifyReply, thrown: unknown, route?: Route): void {
  const throttled = thrown instanceof SignInThrottled;
  const problem = problemOf(
    throttled ? new HttpError(429, "AUTH_FAILED", thrown.message) : thrown,
    route?.path,
  );
  if (route?.output.fail?.(problem, reply)) return;
  if (problem.status === 401) reply.header("www-authenticate", 'Bearer realm="virtbus"');
  if (problem.status === 429) reply.header("retry-after", throttled ? thrown.retryAfterSeconds : 1);
  // As bytes, or fastify would add a charset to the type, which has none.
  reply
    .code(problem.status)
    .type("application/problem+json")
    .send(Buffer.from(JSON.stringify(problem)));
}

function addRoutes(app: FastifyInstance, site: Site, journal: EventJournal, origins: string[]): void {
  const requests = new Allowance(MAX_REQUESTS_PER_CALLER, "requests in flight");
  const streams = new Allowance(MAX_STREAMS_PER_CALLER, "streams open");

  async function answer(route: Route, reply: FastifyReply): Promise<void> {
    if (route.needs === "nothing") return route.answer(site, reply);
    const { raw, params, query } = reply.request;
    if (upgrades.has(raw)) requireKnownOrigin(raw, origins);
    const identity = await signIn(site.gatekeeper, raw);
    using _ = (route.output.lasting ? streams : requests).take(identity.caller.name);
    using flow = site.flowControl.flowOf(raw.socket, identity, (why) => {
      site.log.warn({ caller: identity.caller }, `dropped a client: ${why}`);
      raw.socket.destroy();
    });
    const here = new Visit(site, journal, identity, flow);
    const host = route.path.startsWith("/v1/hosts/")
      ? fieldOf(params, "uuid")
      : route.query.host && fieldOf(query, "host");
    const visit = typeof host === "string" ? await here.on(host) : here;
    if (route.needs !== "a token" && !visit.mayEver(route.needs))
      visit.require(route.needs, await subjectOf(visit, route, params ?? {}));
    const respond = async (): Promise<number> => {
      await route.answer(visit, reply);
      return Number(reply.getHeader("content-length") ?? 0);
    };
    if (route.method === "GET" && !route.output.lasting)
      await flow.withRoomForReply(requestKind(raw), respond);
    else flow.noteUnread(await respond());
    // An answer that is not yet read still takes memory.
    if (!upgrades.has(raw)) await finished(reply.raw).catch(() => {});
  }

  for (const route of routes) {
    app.route({
      method: route.method,
      url: route.path.replace(/\{(\w+)\}/g, ":$1"),
      exposeHeadRoute: !route.output.lasting,
      handler(_, reply) {
        answer(route, reply).catch((err: unknown) => {
          if (reply.raw.destroyed) return;
          if (!(err instanceof VirtError)) site.log.error({ err }, `${route.operation} failed unexpectedly`);
          if (reply.sent) reply.raw.destroy();
          else refuse(reply, err, route);
        });
      },
    });
  }
}

function refuseUnknown(app: FastifyInstance, reply: FastifyReply): void {
  const { method, url } = reply.request;
  const path = url.replace(/\?.*/s, "");
  const allowed = METHODS.filter((other) => app.findRoute({ method: other, url: path })).join(", ");
  if (allowed)
    refuse(
      reply.header("allow", allowed),
      new HttpError(405, "NO_SUPPORT", `${path} takes ${allowed}, and not ${method}`),
    );
  else refuse(reply, new HttpError(404, "NO_SUPPORT", `there is no route ${path}. /openapi.json lists them`));
}

/** `origins` are the other sites whose pages may use it. */
export async function startApi(site: Site, origins: string[]): Promise<Api> {
  const ownFailure = (
    error: { statusCode?: number; message: string },
    _: unknown,
    reply: FastifyReply,
  ): void => {
    const { statusCode = 500, message } = error;
    refuse(reply, new HttpError(statusCode, statusCode < 500 ? "INVALID_ARG" : "INTERNAL_ERROR", message));
  };
  const app = fastify({
    routerOptions: { ignoreTrailingSlash: true, maxParamLength: 4096 },
    frameworkErrors: ownFailure,
  });
  app.setErrorHandler(ownFailure);
  app.setNotFoundHandler((_, reply) => refuseUnknown(app, reply));
  // A route reads its own body, once the caller is known.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser("*", (_request, _body, done) => done(null));
  app.addHook("onRequest", async (_, reply) => void reply.headers(HEADERS));
  if (origins.length > 0)
    await app.register(fastifyCors, {
      origin: origins,
      methods: [...METHODS],
      exposedHeaders: ["location", "retry-after"],
    });

  const journal: EventJournal = new Journal();
  addRoutes(app, site, journal, origins);
  await serveConsole(app);
  await app.ready();
  return {
    serve: (request, response) => inTurn(request, response, () => app.routing(request, response)),
    upgrade(request) {
      const response = new ServerResponse(request);
      upgrades.add(request);
      response.assignSocket(request.socket);
      response.setHeader("connection", "close").once("finish", () => request.socket.destroySoon());
      app.routing(request, response);
    },
    close: feedJournal(journal, site),
  };
}

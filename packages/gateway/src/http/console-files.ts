// biome-ignore lint/style/noRestrictedImports: only virtbus's installed files
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import type { FastifyInstance } from "fastify";
import { fastifyStatic } from "./libraries.js";

/** The build puts the web console beside the bundled command. */
const FOLDER = fileURLToPath(new URL("./web", import.meta.url));

/** Nothing from elsewhere, and no script but its own files. */
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  // xterm.js writes its colours and sizes as styles. A style can fetch nothing that the other rules forbid.
  "style-src 'self' 'unsafe-inline'",
  "img-src 'self' data: blob:",
  "font-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join("; ");

/** The files hold no secrets, so they need no token. */
export async function serveConsole(app: FastifyInstance): Promise<void> {
  if (!existsSync(FOLDER)) return;
  await app.register(async (files) => {
    files.addHook("onRequest", async (_, reply) => {
      reply.headers({ "content-security-policy": POLICY, "cache-control": "no-cache" });
    });
    await files.register(fastifyStatic, { root: FOLDER, wildcard: false, cacheControl: false });
  });
}

import { once } from "node:events";
import { VirtbusClient } from "@virtbus/client";
import { eventually, Virtbus } from "@virtbus/testkit";
import { Ajv2020 } from "ajv/dist/2020.js";
import { expect } from "vitest";
import { WebSocket } from "ws";

/** A virtbus that serves HTTP. Every JSON answer that a test gets from it must fit its own OpenAPI document. */
export class HttpLab {
  readonly virtbus = new Virtbus();
  readonly #ajv = new Ajv2020({ strict: false, validateFormats: false });
  openapi;
  adminToken: string;
  admin: VirtbusClient;

  static async up(...options: string[]): Promise<HttpLab> {
    const lab = new HttpLab();
    await lab.virtbus.start("up", "--http", "127.0.0.1:0", ...options);
    lab.adminToken = await lab.token("admin");
    lab.admin = lab.client(lab.adminToken);
    lab.openapi = await (await fetch(`${lab.url}/openapi.json`)).json();
    lab.#ajv.addSchema(lab.openapi, "api");
    return lab;
  }

  get url(): string {
    return this.virtbus.httpUrl;
  }

  run(...args: string[]): Promise<string> {
    return this.virtbus.command(...args).output();
  }

  token(role: string, name = role): Promise<string> {
    return this.run("token", "create", name, "--role", role);
  }

  client(token: string): VirtbusClient {
    return new VirtbusClient({ url: this.url, token, fetch: (url, init) => this.#fetch(url, init) });
  }

  /** `line` is such as "GET /v1/domains". An empty token sends none. */
  send(line: string, { token = this.adminToken, headers = {}, ...more } = {}): Promise<Response> {
    const [method, path] = line.split(" ");
    const all = { ...(token && { authorization: `Bearer ${token}` }), ...headers };
    return this.#fetch(this.url + path, { method, headers: all, duplex: "half", ...more });
  }

  async problem(line: string, options?: object): Promise<string> {
    const response = await this.send(line, options);
    expect(response.headers.get("content-type")).toBe("application/problem+json");
    const { status, error, detail } = await response.json();
    expect(status).toBe(response.status);
    return `${status} ${error} ${detail}`;
  }

  /** The status that a WebSocket's handshake gets. */
  async upgrade(path: string, headers: object): Promise<number> {
    const socket = new WebSocket(this.url.replace("http", "ws") + path, { headers }).on("error", () => {});
    const status = await new Promise<number>((resolve) => {
      socket
        .on("open", () => resolve(101))
        .on("unexpected-response", (_, { statusCode }) => resolve(statusCode));
    });
    socket.terminate();
    return status;
  }

  async #fetch(url, init): Promise<Response> {
    const response = await fetch(url, init);
    const type = response.headers.get("content-type")?.split(";")[0] ?? "";
    const path = Object.keys(this.openapi.paths).find((declared) =>
      new RegExp(`^${declared.replace(/\{\w+\}/g, "[^/]+")}$`).test(new URL(url).pathname),
    );
    if (!path || !type.endsWith("json")) return response;
    const place = response.ok
      ? ["paths", path, init.method.toLowerCase(), "responses", `${response.status}`]
      : ["components", "responses", "Problem"];
    const pointer = [...place, "content", type, "schema"].map((step) =>
      encodeURIComponent(step.replaceAll("/", "~1")),
    );
    const fits = this.#ajv.getSchema(`api#/${pointer.join("/")}`);
    expect(fits(await response.clone().json()) || fits.errors).toBe(true);
    return response;
  }
}

/** What comes through a WebSocket. */
export class Heard {
  bytes = Buffer.alloc(0);
  readonly closed: Promise<string>;

  constructor(readonly socket: WebSocket) {
    socket.on("message", (data: Buffer) => {
      this.bytes = Buffer.concat([this.bytes, data]);
    });
    this.closed = once(socket, "close").then(([code, reason]) => `${code} ${reason}`);
  }

  static async open(socket: Promise<WebSocket>): Promise<Heard> {
    const heard = new Heard(await socket);
    await once(heard.socket, "open");
    return heard;
  }

  says(pattern: RegExp): Promise<void> {
    return eventually(() => expect(this.bytes.toString("latin1")).toMatch(pattern));
  }
}

/** The next events of a client's stream, in words, up to the one that is `last`. */
export async function eventsUntil(events: AsyncGenerator, last: string): Promise<string[]> {
  const seen = [];
  while (seen.at(-1) !== last) {
    const { kind, name, type } = (await events.next()).value;
    seen.push(`${name ?? kind} ${type}`);
  }
  return seen;
}

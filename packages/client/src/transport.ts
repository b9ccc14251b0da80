import type { JsonDefinition, Page, Problem } from "./schemas/index.js";

export interface ClientOptions {
  /** Such as http://127.0.0.1:8470. */
  url: string | URL;
  /** A function is asked before each request, so that it can renew the token. */
  token: string | (() => string | Promise<string>);
  /** The name or UUID of the host of the fleet that requests are about. By default, the gateway's own. */
  host?: string;
  /** To use instead of the global one, such as one that trusts a private CA. */
  fetch?: typeof fetch;
}

/** libvirt's XML as text, or its JSON form. */
export type Definition = string | JsonDefinition;

/** The browser's WebSocket, or one like that of the package `ws`. */
export type SocketClass<Socket> = new (url: string, protocols: string[]) => Socket;

export type Query = Record<string, string | number | boolean | undefined>;

export interface Sending {
  query?: Query;
  json?: object;
  definition?: Definition;
  bytes?: BodyInit;
  headers?: Record<string, string>;
  signal?: AbortSignal;
}

/** The server's answer to a request that failed. A failure to reach it is fetch's own error. */
export class ApiError extends Error {
  override readonly name: string = "ApiError";

  constructor(
    readonly status: number,
    message: string,
    /** Undefined if something other than virtbus answered, such as a proxy. */
    readonly problem?: Problem,
  ) {
    super(message);
  }

  /** libvirt's error number. */
  get code(): number | undefined {
    return this.problem?.code;
  }
}

async function failureOf(response: Response): Promise<ApiError> {
  if (response.headers.get("content-type")?.startsWith("application/problem+json")) {
    const problem: Problem = await response.json();
    return new ApiError(response.status, problem.detail, problem);
  }
  await response.body?.cancel();
  return new ApiError(response.status, `${response.url} answered ${response.status} ${response.statusText}`);
}

function bodyOf({ json, definition, bytes }: Sending): [type: string, body: BodyInit] | undefined {
  if (bytes !== undefined) return ["application/octet-stream", bytes];
  if (typeof definition === "string") return ["application/xml; charset=utf-8", definition];
  const value = definition ?? json;
  return value && ["application/json", JSON.stringify(value)];
}

function encodeSegment(segment: string): string {
  // A URL would take these for steps, and so name another resource.
  if (["", ".", ".."].includes(segment)) throw new TypeError(`'${segment}' cannot be a name in a URL`);
  return encodeURIComponent(segment);
}

function base64url(text: string): string {
  const bytes = String.fromCharCode(...new TextEncoder().encode(text));
  return btoa(bytes).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

/** Requests to one gateway. A path is its segments after /v1, which are escaped here. */
export class Transport {
  constructor(private readonly options: ClientOptions) {}

  async send(method: string, path: string[], sending: Sending = {}): Promise<Response> {
    const [type, body] = bodyOf(sending) ?? [];
    const headers = {
      accept: "application/json",
      authorization: `Bearer ${await this.#token()}`,
      ...(type && { "content-type": type }),
      ...sending.headers,
    };
    // Without `duplex`, fetch refuses a body that is a stream.
    const request = { method, headers, body, signal: sending.signal, duplex: "half" };
    const response = await (this.options.fetch ?? fetch)(this.#url(path, sending.query), request);
    if (!response.ok) throw await failureOf(response);
    return response;
  }

  async json<Reply>(method: string, path: string[], sending?: Sending): Promise<Reply> {
    return (await this.send(method, path, sending)).json();
  }

  async xml(path: string[], query?: Query): Promise<string> {
    return (await this.send("GET", path, { query, headers: { accept: "application/xml" } })).text();
  }

  async bytes(path: string[], sending?: Sending): Promise<NonNullable<Response["body"]>> {
    const { body, url } = await this.send("GET", path, { headers: { accept: "*/*" }, ...sending });
    if (!body) throw new TypeError(`${url} answered without a body`);
    return body;
  }

  /** The body in pieces as they come. Not every browser can iterate over a stream itself. */
  async *text(path: string[], sending?: Sending): AsyncGenerator<string> {
    const reader = (await this.bytes(path, sending)).pipeThrough(new TextDecoderStream()).getReader();
    try {
      for (let read = await reader.read(); !read.done; read = await reader.read()) yield read.value;
    } finally {
      // It rejects with the error that is already on its way.
      await reader.cancel().catch(() => {});
    }
  }

  /** The items of every page. */
  async all<Item>(path: string[], query?: Query): Promise<Item[]> {
    const items: Item[] = [];
    let cursor: string | undefined;
    do {
      const page = await this.json<Page<Item>>("GET", path, { query: { ...query, limit: 1000, cursor } });
      items.push(...page.items);
      cursor = page.next;
    } while (cursor !== undefined);
    return items;
  }

  /** A browser cannot give a WebSocket headers, so the token goes as a subprotocol, and never in the URL. */
  async socket<Socket>(Class: SocketClass<Socket>, path: string[], query?: Query): Promise<Socket> {
    const protocols = ["virtbus.v1", `virtbus.bearer.${base64url(await this.#token())}`];
    return new Class(this.#url(path, query).replace(/^http/, "ws"), protocols);
  }

  async #token(): Promise<string> {
    const { token } = this.options;
    return typeof token === "string" ? token : token();
  }

  #url(path: string[], query: Query = {}): string {
    const base = String(this.options.url).replace(/\/*$/, "/");
    const url = new URL(`v1/${path.map(encodeSegment).join("/")}`, base);
    const host = ["hosts", "events", "whoami"].includes(path[0] ?? "") ? undefined : this.options.host;
    for (const [name, value] of Object.entries({ host, ...query })) {
      if (value !== undefined) url.searchParams.set(name, String(value));
    }
    return url.href;
  }
}

import { type Codec, codecOf } from "./codec.js";
import { VirtError, virtError } from "./errors.js";
import type { Messages } from "./generated/messages.js";

/** libvirt's RPC programs. */
export const Program = {
  REMOTE: 0x20008086,
  QEMU: 0x20008087,
  LXC: 0x00068000,
  KEEPALIVE: 0x6b656570,
} as const;

/** The version of libvirt whose behaviour virtbus follows, as clients are told it. */
export const LIBVIRT_VERSION: bigint = 9_000_000n;

export interface ExtraPermission {
  readonly permission: string;
  readonly field: string;
  readonly mask?: number;
  readonly equals?: number;
}

/** What an rpc's options say. proto/options.proto describes each. */
export interface CallOptions {
  readonly name: string;
  readonly servedBy: string;
  readonly program: keyof typeof Program;
  readonly procedure?: number;
  readonly permission: string;
  readonly also: readonly ExtraPermission[];
  readonly allowedFlags: number;
  readonly deadlineMs: number;
  readonly stream: boolean;
  readonly sameAs?: string;
}

export interface Call<Request, Reply> extends CallOptions {
  readonly request: Codec<Request>;
  readonly reply: Codec<Reply>;
}

export type AnyCall = Call<object, object>;
export type RequestOf<C> = C extends { request: Codec<infer Request> } ? Request : never;
export type ReplyOf<C> = C extends { reply: Codec<infer Reply> } ? Reply : never;

/** One handler for each call of a service. A call whose reply is empty may return nothing. */
export type Handlers<Service, Context> = {
  [Name in keyof Service]: (
    request: RequestOf<Service[Name]>,
    context: Context,
  ) => Returned<ReplyOf<Service[Name]>> | Promise<Returned<ReplyOf<Service[Name]>>>;
};

// biome-ignore lint/suspicious/noConfusingVoidType: it is the return type of a handler.
type Returned<Reply> = keyof Reply extends never ? Reply | void : Reply;

/** A call with its handler, for the tables that dispatch by name or number. */
export interface Binding<Context> {
  readonly call: AnyCall;
  handle(request: object, context: Context): Promise<object>;
}

export interface EventOptions {
  readonly id?: number;
  readonly program: keyof typeof Program;
  readonly procedure: number;
  readonly leads?: boolean;
  /** It goes without the number of its callback. */
  readonly unnumbered?: boolean;
}

export interface EventKind<Payload> extends EventOptions {
  readonly payload: Codec<Payload>;
}

export function declareCall<Request extends keyof Messages, Reply extends keyof Messages>(
  request: Request,
  reply: Reply,
  options: CallOptions,
): Call<Messages[Request], Messages[Reply]> {
  return { ...options, request: codecOf(request), reply: codecOf(reply) };
}

export function declareEvent<Payload extends keyof Messages>(
  payload: Payload,
  options: EventOptions,
): EventKind<Messages[Payload]> {
  return { ...options, payload: codecOf(payload) };
}

/** Pairs a service's calls with their handlers. The compiler insists on one for each. */
export function bind<Service extends Record<string, AnyCall>, Context>(
  service: Service,
  handlers: Handlers<Service, Context>,
): Binding<Context>[] {
  return Object.entries(service).map(([key, call]) => {
    // A binding is only ever given what its own call's codec decoded.
    const handler = handlers[key] as (request: object, context: Context) => object | undefined;
    return { call, handle: async (request, context) => (await handler(request, context)) ?? {} };
  });
}

/** Every permission that this request needs. */
export function permissionsFor(call: AnyCall, request: object): string[] {
  const needed = call.permission === "none" ? [] : [call.permission];
  for (const { permission, field, mask, equals } of call.also) {
    const value = Number(Reflect.get(request, field) ?? 0);
    if (mask === undefined ? value === equals : (value & mask) !== 0) needed.push(permission);
  }
  return needed;
}

/** A hypervisor that takes fewer flags than the declaration allows gives its own as `allowed`. */
export function checkFlags(call: AnyCall, request: object, allowed: number = call.allowedFlags): void {
  const unknown = ("flags" in request ? Number(request.flags) & ~allowed : 0) >>> 0;
  if (unknown === 0) return;
  // libvirt words this one without the usual opening.
  const { code } = virtError("INVALID_ARG", "");
  throw new VirtError(code, `unsupported flags (0x${unknown.toString(16)}) in function vir${call.name}`);
}

export function hasFlag(flags: number, flag: number): boolean {
  return (flags & flag) !== 0;
}

import { STATUS_CODES } from "node:http";
import type { Problem } from "@virtbus/client";
import { type ErrorKind, errorKindOf, VirtError, virtError } from "@virtbus/protocol";

/** A failure of HTTP's own, whose status libvirt's code does not tell. */
export class HttpError extends VirtError {
  constructor(
    readonly status: number,
    kind: ErrorKind,
    detail: string,
  ) {
    super(virtError(kind, "").code, detail);
  }
}

// biome-ignore format: a plain table
const STATUSES: [status: number, kinds: ErrorKind[]][] = [
  [400, [
    "INVALID_ARG", "XML_ERROR", "XML_DETAIL", "XML_INVALID_SCHEMA", "NO_NAME", "NO_SOURCE", "NO_TARGET",
    "OVERFLOW", "CONFIG_UNSUPPORTED", "ARGUMENT_UNSUPPORTED",
  ]],
  [401, ["AUTH_FAILED"]],
  [403, ["OPERATION_DENIED", "ACCESS_DENIED"]],
  [409, [
    "OPERATION_INVALID", "OPERATION_UNSUPPORTED", "OPERATION_ABORTED", "RESOURCE_BUSY", "STORAGE_VOL_EXIST",
    "STORAGE_POOL_BUILT", "SNAPSHOT_REVERT_RISKY", "BLOCK_COPY_ACTIVE", "HOOK_SCRIPT_FAILED", "NO_SECRET",
    "INVALID_SECRET", "NO_INTERFACE",
  ]],
  [501, ["NO_SUPPORT"]],
  [504, ["OPERATION_TIMEOUT", "AGENT_UNRESPONSIVE"]],
];

/** libvirt has one code for all of these, so only the words tell them apart. */
const FAILURES: [status: number, words: RegExp][] = [
  [503, /^operation failed: (cannot reach \S+: the (fleet's )?bus is down|\S+ is not running\. Start it)/],
  [503, /^operation failed: (\S+ of host .* is not running, or is cut off|host '.*' is silent)$/],
  [
    409,
    /already (exists|defined|in use)|Active console session|is in use|device is busy|multiple devices match/,
  ],
];

/** The parts of a path in which the missing object would have been named. */
const COLLECTIONS: Partial<Record<ErrorKind, RegExp>> = {
  NO_DOMAIN: /\/(domains|logs|jobs)\/\{/,
  NO_DOMAIN_SNAPSHOT: /\/snapshots\/\{/,
  NO_NETWORK: /\/networks\/\{/,
  NO_NWFILTER: /\/filters\/\{/,
  NO_STORAGE_POOL: /pools\/\{/,
  NO_STORAGE_VOL: /\/(volumes|items)\/\{/,
  NO_NODE_DEVICE: /^\/v1\/devices\/\{/,
  DEVICE_MISSING: /\/devices\/\{/,
};

/** Whether the error says that an object is not there. */
export function isAbsence(thrown: unknown): boolean {
  return thrown instanceof VirtError && (errorKindOf(thrown) ?? "") in COLLECTIONS;
}

function statusOf(error: VirtError, kind: ErrorKind, path: string): number {
  if (error instanceof HttpError) return error.status;
  // A guest whose network is gone is itself still there, so to start it is no 404.
  if (kind in COLLECTIONS) return COLLECTIONS[kind]?.test(path) ? 404 : 409;
  if (kind === "OPERATION_FAILED") return FAILURES.find(([, words]) => words.test(error.message))?.[0] ?? 500;
  return STATUSES.find(([, kinds]) => kinds.includes(kind))?.[0] ?? 500;
}

/** `path` is the route's, as it is declared. */
export function problemOf(thrown: unknown, path: string = ""): Problem {
  const error = VirtError.from(thrown);
  const kind = errorKindOf(error) ?? "INTERNAL_ERROR";
  const status = statusOf(error, kind, path);
  return {
    type: "about:blank",
    title: STATUS_CODES[status] ?? "",
    status,
    detail: error.message,
    code: error.code,
    error: `VIR_ERR_${kind}`,
  };
}

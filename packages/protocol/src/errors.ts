/** libvirt's error numbers, each with the opening that its clients expect of the message. */
const KINDS = {
  INTERNAL_ERROR: [1, "internal error: "],
  NO_SUPPORT: [3, "this function is not supported by the connection driver: "],
  NO_CONNECT: [5, "no connection driver available for "],
  INVALID_ARG: [8, "invalid argument: "],
  OPERATION_FAILED: [9, "operation failed: "],
  NO_SOURCE: [19, "missing source information for device "],
  NO_TARGET: [20, "missing target information for device "],
  NO_NAME: [21, "missing name information"],
  XML_ERROR: [27, "XML error: "],
  OPERATION_DENIED: [29, "operation forbidden: "],
  XML_DETAIL: [35, ""],
  SYSTEM_ERROR: [38, ""],
  RPC: [39, ""],
  NO_DOMAIN: [42, "Domain not found: "],
  NO_NETWORK: [43, "Network not found: "],
  AUTH_FAILED: [45, "authentication failed: "],
  NO_STORAGE_POOL: [49, "Storage pool not found: "],
  NO_STORAGE_VOL: [50, "Storage volume not found: "],
  NO_NODE_DEVICE: [53, "Node device not found: "],
  OPERATION_INVALID: [55, "Requested operation is not valid: "],
  NO_INTERFACE: [57, "Interface not found: "],
  MULTIPLE_INTERFACES: [59, "multiple matching interfaces found: "],
  NO_NWFILTER: [62, "Network filter not found: "],
  INVALID_SECRET: [65, "Invalid secret: "],
  NO_SECRET: [66, "Secret not found: "],
  CONFIG_UNSUPPORTED: [67, "unsupported configuration: "],
  OPERATION_TIMEOUT: [68, "Timed out during operation: "],
  HOOK_SCRIPT_FAILED: [70, "Hook script execution failed: "],
  NO_DOMAIN_SNAPSHOT: [72, "Domain snapshot not found: "],
  ARGUMENT_UNSUPPORTED: [74, "argument unsupported: "],
  STORAGE_POOL_BUILT: [76, "Storage pool already built: "],
  SNAPSHOT_REVERT_RISKY: [77, "revert requires force: "],
  OPERATION_ABORTED: [78, "operation aborted: "],
  NO_DOMAIN_METADATA: [80, "metadata not found: "],
  MIGRATE_UNSAFE: [81, "Unsafe migration: "],
  OVERFLOW: [82, "numerical overflow: "],
  BLOCK_COPY_ACTIVE: [83, "block copy still active: "],
  OPERATION_UNSUPPORTED: [84, "Operation not supported: "],
  AGENT_UNRESPONSIVE: [86, "Guest agent is not responding: "],
  RESOURCE_BUSY: [87, "resource busy: "],
  ACCESS_DENIED: [88, "access denied: "],
  STORAGE_VOL_EXIST: [90, "storage volume "],
  XML_INVALID_SCHEMA: [92, "XML document failed to validate against schema: "],
  CPU_INCOMPATIBLE: [91, "the CPU is incompatible with host CPU: "],
  MIGRATE_FINISH_OK: [93, "migration successfully aborted"],
  DEVICE_MISSING: [99, "device not found: "],
  NO_NWFILTER_BINDING: [101, "Network filter binding not found: "],
  NO_DOMAIN_CHECKPOINT: [103, "Domain checkpoint not found: "],
  NO_DOMAIN_BACKUP: [104, "Domain backup job id not found: "],
  NETWORK_PORT_EXIST: [106, "network port "],
  NO_NETWORK_PORT: [107, "network port not found: "],
  NO_HOSTNAME: [108, "no hostname found: "],
  CHECKPOINT_INCONSISTENT: [109, "checkpoint inconsistent: "],
} as const satisfies Record<string, readonly [number, string]>;

export type ErrorKind = keyof typeof KINDS;

export function isErrorKind(text: string): text is ErrorKind {
  return Object.hasOwn(KINDS, text);
}

/** The part of libvirt that an error claims to come from. */
export const ErrorOrigin = {
  NONE: 0,
  RPC: 7,
  QEMU: 10,
  TEST: 12,
  LXC: 17,
  STORAGE: 18,
  NETWORK: 19,
  NODE_DEVICE: 22,
  INTERFACE: 26,
  SECRET: 30,
  FILTER: 33,
  LOCKING: 42,
  LOGGING: 63,
} as const;

/** An error that keeps libvirt's code across every hop. */
export class VirtError extends Error {
  override readonly name: string = "VirtError";

  constructor(
    readonly code: number,
    message: string,
    /** NONE until the service that it leaves fills it in. */
    readonly origin: number = ErrorOrigin.NONE,
  ) {
    super(message);
  }

  /** Whatever was thrown, as something that a client can be told. */
  static from(thrown: unknown): VirtError {
    if (thrown instanceof VirtError) return thrown;
    const fromKernel = thrown instanceof Error && "syscall" in thrown;
    return virtError(fromKernel ? "SYSTEM_ERROR" : "INTERNAL_ERROR", messageOf(thrown));
  }
}

export function virtError(kind: ErrorKind, detail: string): VirtError {
  const [code, opening] = KINDS[kind];
  // From any other origin, clients take this number for an old daemon's "secret not found".
  return new VirtError(
    code,
    opening + detail,
    kind === "NO_NWFILTER" ? ErrorOrigin.FILTER : ErrorOrigin.NONE,
  );
}

export function isVirtError(thrown: unknown, kind: ErrorKind): boolean {
  return thrown instanceof VirtError && thrown.code === KINDS[kind][0];
}

export function errorKindOf({ code }: VirtError): ErrorKind | undefined {
  return Object.keys(KINDS)
    .filter((kind): kind is ErrorKind => kind in KINDS)
    .find((kind) => KINDS[kind][0] === code);
}

export function messageOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : String(thrown);
}

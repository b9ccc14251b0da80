import { isIP } from "node:net";
import { type Disk, hasSource } from "@virtbus/conf";
import { parseSocketAddress, type SocketAddress } from "@virtbus/host";
import { hasFlag, MigrateFlag, type TypedParam, type TypedValue, virtError } from "@virtbus/protocol";

/** A migration's flags and parameters. Every step is given them all. */
export interface Options {
  has(flag: keyof typeof MigrateFlag): boolean;
  name?: string;
  xml?: string;
  persistentXml?: string;
  /** Where the source finds the destination's QEMU. A port of 0 is chosen there. */
  address?: SocketAddress;
  listen?: string;
  disksPort?: number;
  /** In MiB a second. */
  bandwidth?: number;
  /** As QEMU names them. */
  parameters: Record<string, number | undefined>;
  compressed: boolean;
  /** The targets that were named, of disks to copy. */
  disks: string[];
  copies(disk: Disk): boolean;
}

// biome-ignore format: a plain table
const TYPES: Record<string, keyof TypedValue> = {
  migrate_uri: "text", destination_name: "text", destination_xml: "text", persistent_xml: "text", listen_address: "text",
  migrate_disks: "text", disks_port: "int", bandwidth: "ullong", compression: "text", "compression.xbzrle.cache": "ullong",
  "auto_converge.initial": "int", "auto_converge.increment": "int", "tls.destination": "text",
};

const REFUSED = {
  TUNNELLED: "a migration is not tunnelled through the daemons. Use --tls, which needs no certificates",
  POST_COPY:
    "there is no post-copy migration, since a failure during it loses the guest. Use --auto-converge",
  PARALLEL: "a migration takes one connection, and not several in parallel",
} as const;

function addressIn(uri: string): SocketAddress {
  const address = /^tcp:/.test(uri) ? parseSocketAddress(uri.replace(/^tcp:(\/\/)?|\/$/g, ""), 0) : undefined;
  if (!address?.host)
    throw virtError(
      "INVALID_ARG",
      `the migration URI '${uri}' is not of the form tcp://HOST or tcp://HOST:PORT`,
    );
  return address;
}

export function parseOptions({ params, flags }: { params: TypedParam[]; flags: number }): Options {
  const has: Options["has"] = (flag) => hasFlag(flags, MigrateFlag[flag]);
  for (const flag of ["TUNNELLED", "POST_COPY", "PARALLEL"] as const)
    if (has(flag)) throw virtError("ARGUMENT_UNSUPPORTED", REFUSED[flag]);
  for (const { field, value } of params) {
    const type = Object.hasOwn(TYPES, field) ? TYPES[field] : undefined;
    if (!type) throw virtError("ARGUMENT_UNSUPPORTED", `parameter '${field}' not supported`);
    if (value[type] === undefined) throw virtError("INVALID_ARG", `parameter '${field}' has the wrong type`);
  }
  const texts = (field: string): string[] =>
    params.flatMap((one) => (one.field === field ? (one.value.text ?? []) : []));
  const number = (field: string): number | undefined => {
    const { int, ullong } = params.find((one) => one.field === field)?.value ?? {};
    return int ?? (ullong === undefined ? undefined : Number(ullong));
  };
  const [[uri], [listen], disks, methods] = [
    texts("migrate_uri"),
    texts("listen_address"),
    texts("migrate_disks"),
    texts("compression"),
  ];
  const [copying, disksPort] = [has("COPY_DISKS") || has("COPY_TOP_IMAGES"), number("disks_port")];
  const method = methods.find((one) => one !== "xbzrle");
  if (method)
    throw virtError(
      "ARGUMENT_UNSUPPORTED",
      `the compression method '${method}' is not supported. Use xbzrle`,
    );
  if (listen !== undefined && !isIP(listen))
    throw virtError("INVALID_ARG", `the listen address '${listen}' is not an IP address`);
  if (disksPort !== undefined && (disksPort < 0 || disksPort > 65_535))
    throw virtError("INVALID_ARG", `there is no port ${disksPort}`);
  if (disks.length > 0 && !copying)
    throw virtError("INVALID_ARG", "disks are named for a migration that copies none");
  if (has("OFFLINE") && !has("PERSIST"))
    throw virtError("OPERATION_INVALID", "offline migration must be specified with the persistent flag set");
  if (has("OFFLINE") && copying)
    throw virtError("OPERATION_INVALID", "offline migration cannot handle non-shared storage");
  return {
    ...{ has, listen, disks, disksPort, bandwidth: number("bandwidth") || undefined },
    ...{
      name: texts("destination_name")[0],
      xml: texts("destination_xml")[0],
      persistentXml: texts("persistent_xml")[0],
    },
    address: uri === undefined ? undefined : addressIn(uri),
    compressed: has("COMPRESSED") || methods.length > 0,
    parameters: {
      "cpu-throttle-initial": number("auto_converge.initial"),
      "cpu-throttle-increment": number("auto_converge.increment"),
      "xbzrle-cache-size": number("compression.xbzrle.cache"),
    },
    copies: (disk) =>
      copying &&
      hasSource(disk) &&
      (disks.length > 0 ? disks.includes(disk.target.dev) : !disk.readonly && !disk.shareable),
  };
}

import type { Source } from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import { choose, type Properties } from "../command-line/command.js";

/** What a source needs of the host: a socket by its name for QEMU, and the id of its password's object. */
export interface NetworkAccess {
  socket(path: string): string;
  password: string | undefined;
}

type Host = NonNullable<Source["hosts"]>[number];

function invalid(why: string): never {
  throw virtError("CONFIG_UNSUPPORTED", why);
}

function onlyHost({ protocol, hosts: [host, ...more] = [] }: Source): Host {
  return host && more.length === 0 ? host : invalid(`the ${protocol} protocol needs exactly one host`);
}

function tcp({ transport = "tcp", name, port }: Host, usualPort: number): { host: string; port: string } {
  if (transport !== "tcp") invalid(`this protocol cannot use the transport '${transport}'`);
  return { host: name ?? invalid("missing name for host"), port: String(port ?? usualPort) };
}

function authority({ host, port }: { host: string; port: string }): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

function nbd(source: Source, access: NetworkAccess): Properties {
  const host = onlyHost(source);
  if (source.auth) invalid("the nbd protocol has no passwords");
  const server =
    host.transport === "unix"
      ? { type: "unix", path: access.socket(host.socket ?? invalid("missing socket for unix transport")) }
      : { type: "inet", ...tcp(host, 10809) };
  return { server, export: source.name, "reconnect-delay": source.reconnect };
}

function rbd(
  { name = "", hosts = [], snapshot, config, auth }: Source,
  { password }: NetworkAccess,
): Properties {
  const [, pool, namespace, image] = name.match(/^([^/]+)\/(?:([^/]+)\/)?(.+)$/) ?? [];
  if (!image) invalid(`can't split RBD source name '${name}' into pool and image`);
  return {
    ...{ pool, namespace, image, snapshot, conf: config },
    server: hosts.length > 0 ? hosts.map((host) => tcp(host, 0)) : undefined,
    ...(auth && { user: auth.username, "auth-client-required": ["cephx", "none"], "key-secret": password }),
  };
}

function iscsi(source: Source, { password }: NetworkAccess): Properties {
  const [, target, lun = "0"] = source.name?.match(/^([^/]+)(?:\/(\d+))?$/) ?? [];
  if (!target) invalid(`an iSCSI source is named TARGET or TARGET/LUN, not '${source.name ?? ""}'`);
  return {
    ...{ portal: authority(tcp(onlyHost(source), 3260)), target, lun: Number(lun), transport: "tcp" },
    ...{ user: source.auth?.username, "password-secret": password, "initiator-name": source.initiator?.iqn },
  };
}

function byUrl(usualPort: number): typeof nbd {
  return (source, { password }) => {
    const path = (source.name ?? "").replace(/^\//, "").split("/").map(encodeURIComponent).join("/");
    const query = source.query === undefined ? "" : `?${source.query}`;
    const url = `${source.protocol}://${authority(tcp(onlyHost(source), usualPort))}/${path}${query}`;
    return { url, username: source.auth?.username, "password-secret": password };
  };
}

const PROTOCOLS = { nbd, rbd, iscsi, http: byUrl(80), https: byUrl(443), ftp: byUrl(21), ftps: byUrl(990) };

/** The options of the node that reaches a source on the network. */
export function networkOptions(source: Source, at: string, access: NetworkAccess): Properties {
  if (source.tls) unsupported(`${at}/source/@tls`, "yes");
  return {
    driver: source.protocol,
    ...choose(PROTOCOLS, source.protocol, `${at}/source/@protocol`)(source, access),
  };
}

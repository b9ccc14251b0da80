import { isIPv6 } from "node:net";
import type { PoolDefinition, PoolSource } from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";
import type { PoolBackend, Run } from "./backend.js";
import { type MountRequest, mountedPools } from "./mounted.js";

function hostOf({ hosts: [host, ...others] }: PoolSource): { name: string; port?: number } {
  if (!host) throw virtError("XML_ERROR", "missing storage pool source host name");
  if (others.length > 0)
    throw virtError("CONFIG_UNSUPPORTED", "expected exactly 1 host for the storage pool");
  if (!isIPv6(host.name) && !/^\w[\w.-]*$/.test(host.name))
    throw virtError("XML_ERROR", `'${host.name}' is not the name or address of a host`);
  return host;
}

function request({ source }: PoolDefinition): MountRequest {
  const { dir, format = "auto", protocol } = source;
  const { name, port } = hostOf(source);
  if (!dir) throw virtError("XML_ERROR", "missing storage pool source path");
  if (protocol !== undefined && (!/^\d+(\.\d+)?$/.test(protocol) || !["auto", "nfs"].includes(format)))
    throw virtError(
      "XML_ERROR",
      `storage pool protocol ver '${protocol}' is not a version of format '${format}'`,
    );
  const host = isIPv6(name) ? `[${name}]` : name;
  const ports = port ? [`${format === "glusterfs" ? "volfile-server-port" : "port"}=${port}`] : [];
  if (format === "cifs")
    return { source: `//${host}/${dir.replace(/^\/+/, "")}`, type: format, options: ["guest", ...ports] };
  const own = format === "glusterfs" ? ["direct-io-mode=1"] : protocol ? [`nfsvers=${protocol}`] : [];
  return {
    source: `${host}:${dir}`,
    type: format === "auto" ? undefined : format,
    options: [...own, ...ports],
  };
}

const withoutLastSlash = (source: string): string => source.replace(/(?<!:)\/+$/, "");

/** Pools on NFS, GlusterFS or CIFS. */
export function networkPools(run: Run): PoolBackend {
  return {
    ...mountedPools(run, {
      request,
      owns: async (pool, { source }) => withoutLastSlash(source) === withoutLastSlash(request(pool).source),
    }),

    async findSources(hint) {
      if (!hint) throw virtError("INVALID_ARG", "hostname must be specified for netfs sources");
      const { name } = hostOf(hint);
      const exports = await run("showmount", ["--no-headers", "--exports", name]);
      // The last word of each line says who may mount it.
      return [...exports.matchAll(/^(\/.*?)[ \t]+\S+$/gm)].map(([, dir]) => ({
        hosts: [{ name }],
        devices: [],
        dir,
        format: "nfs",
      }));
    },
  };
}

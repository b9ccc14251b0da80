/** From a volume's definition to qemu-img's options, with no effects. */
import type { Encryption, VolumeDefinition } from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";

export const FILE_FORMATS: string[] = ["raw", "dir", "iso", "vpc", "vdi", "qcow", "qcow2", "qed", "vmdk"];

/** The id of the secret that a new image is encrypted with. */
export const NEW_SECRET = "new";

/** QEMU's name for a format. */
export function driverOf(format: string, encrypted = false): string {
  if (format !== "raw" && format !== "iso") return format;
  return encrypted ? "luks" : "raw";
}

export interface Preallocation {
  /** The user asks for all the space at once. */
  full: boolean;
  metadata: boolean;
}

type Options = Record<string, string | number | undefined>;

function luksOptions({ cipher, ivgen }: Encryption, prefix: string): Options {
  return {
    [`${prefix}key-secret`]: NEW_SECRET,
    [`${prefix}cipher-alg`]: cipher && `${cipher.name}-${cipher.size}`,
    [`${prefix}cipher-mode`]: cipher?.mode,
    [`${prefix}hash-alg`]: cipher?.hash,
    [`${prefix}ivgen-alg`]: ivgen?.name,
    [`${prefix}ivgen-hash-alg`]: ivgen?.hash,
  };
}

function refuse(why: string): never {
  throw virtError("CONFIG_UNSUPPORTED", why);
}

function formatOptions(
  { target, backingStore }: VolumeDefinition,
  format: string,
  { full, metadata }: Preallocation,
): Options {
  const { encryption, compat = "1.1", clusterSize, features } = target;
  if (format === "qcow2") {
    if (features?.lazyRefcounts && compat !== "1.1")
      refuse(`lazy_refcounts not supported with compat level ${compat}`);
    return {
      compat,
      cluster_size: clusterSize?.bytes,
      lazy_refcounts: features?.lazyRefcounts ? "on" : undefined,
      extended_l2: features?.extendedL2 ? "on" : undefined,
      preallocation: metadata && !backingStore ? (full ? "falloc" : "metadata") : undefined,
      ...(encryption && { "encrypt.format": "luks", ...luksOptions(encryption, "encrypt.") }),
    };
  }
  if (backingStore && !["qcow", "qed", "vmdk"].includes(format))
    refuse(`backing storage not supported for ${format} volumes`);
  if (!encryption) return {};
  if (format !== "raw") refuse(`volume encryption unsupported with format ${format}`);
  return { ...luksOptions(encryption, ""), preallocation: full ? "falloc" : undefined };
}

/** The arguments of `qemu-img create` before the file's name. */
export function createArguments(
  volume: VolumeDefinition,
  format: string,
  preallocation: Preallocation,
): string[] {
  if (!FILE_FORMATS.includes(format)) refuse(`unknown volume format type ${format}`);
  const { backingStore, target } = volume;
  const options = Object.entries(formatOptions(volume, format, preallocation))
    .filter(([, value]) => value)
    .map(([name, value]) => `${name}=${String(value).replaceAll(",", ",,")}`);
  return [
    ...["-q", "-f", driverOf(format, target.encryption !== undefined)],
    ...(options.length > 0 ? ["-o", options.join()] : []),
    ...(backingStore ? ["-b", backingStore.path, "-F", driverOf(backingStore.format ?? "raw")] : []),
  ];
}

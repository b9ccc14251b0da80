import { virtError } from "@virtbus/protocol";

/** libvirt's units: "k" and "KiB" are 1024, and "KB" is 1000, in any case. */
export function bytesPer(unit: string): number {
  if (/^(b|bytes?)$/i.test(unit)) return 1;
  const [, prefix, ending] = unit.toLowerCase().match(/^([kmgtpe])(|ib|b)$/) ?? [];
  if (!prefix) throw virtError("INVALID_ARG", `unknown suffix '${unit}'`);
  return (ending === "b" ? 1000 : 1024) ** ("kmgtpe".indexOf(prefix) + 1);
}

export function toBytes(value: number, unit: string): number {
  const bytes = value * bytesPer(unit);
  if (!Number.isSafeInteger(bytes)) throw virtError("OVERFLOW", `value too large: ${value}${unit}`);
  return bytes;
}

/** Such as "io-error" for IO_ERROR or ioError. */
export function kebab(name: string): string {
  return name
    .replace(/([a-z])([A-Z])/g, "$1-$2")
    .replaceAll("_", "-")
    .toLowerCase();
}

/** The API's word for one of libvirt's numbers. */
export function wordFor(enumeration: Record<string, number>, value: number): string {
  return kebab(Object.keys(enumeration).find((name) => enumeration[name] === value) ?? "unknown");
}

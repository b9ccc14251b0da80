import { randomUUID } from "node:crypto";

/** As JSON.stringify, with each bigint as an exact number. */
export function toJson(value: object): string {
  let mark: string | undefined;
  const text = JSON.stringify(value, (_, item: unknown) => {
    if (typeof item !== "bigint") return item;
    mark ??= randomUUID();
    return `${mark}${item}`;
  });
  return mark ? text.replace(new RegExp(`"${mark}(\\d+)"`, "g"), "$1") : text;
}

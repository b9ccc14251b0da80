import { randomUUID } from "node:crypto";
import { hasMoreValuesThan, virtError } from "@virtbus/protocol";

/** In what a client or a guest's agent sends. Two thousand network interfaces, as many as libvirt reports, have fewer. */
export const MAX_JSON_VALUES = 64_000;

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

/** Undefined unless the text is one JSON object. */
export function parseObject(text: string): Record<string, unknown> | undefined {
  // To fail costs twenty times as much as to parse a short line.
  if (!text.trimStart().startsWith("{")) return undefined;
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** The same, for a client's own command to QEMU or to the agent. */
export function parseCommand(json: string): Record<string, unknown> | undefined {
  if (hasMoreValuesThan(json, MAX_JSON_VALUES))
    throw virtError("INVALID_ARG", `the command has more than ${MAX_JSON_VALUES} JSON values`);
  return parseObject(json);
}

const SPACE = 0x20;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;

/** JSON without its spaces, as libvirt returns it. It is not parsed, so 64-bit numbers stay exact. */
export function compact(json: string): string {
  const bytes = Buffer.from(json);
  let length = 0;
  let quoted = false;
  let escaped = false;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at] ?? 0;
    if (byte === QUOTE && !escaped) quoted = !quoted;
    if (byte !== SPACE || quoted || escaped) bytes[length++] = byte;
    escaped = byte === BACKSLASH && !escaped;
  }
  return bytes.toString("utf8", 0, length);
}

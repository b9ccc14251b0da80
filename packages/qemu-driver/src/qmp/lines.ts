import type { Duplex } from "node:stream";

const NEWLINE = 0x0a;

/** Passes on each line of a stream. A peer that sends a longer one than `maxBytes` is cut off. */
export function onLines(stream: Duplex, maxBytes: number, listener: (line: string) => void): void {
  let parts: Buffer[] = [];
  let length = 0;
  stream.on("data", (chunk: Buffer) => {
    let rest = chunk;
    for (let end = rest.indexOf(NEWLINE); end >= 0; end = rest.indexOf(NEWLINE)) {
      const line = Buffer.concat([...parts, rest.subarray(0, end)]).toString();
      [parts, length, rest] = [[], 0, rest.subarray(end + 1)];
      listener(line.trim());
    }
    parts.push(rest);
    length += rest.length;
    if (length > maxBytes) stream.destroy();
  });
}

/** Undefined unless the text is one JSON object. */
export function parseObject(text: string): Record<string, unknown> | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return typeof value === "object" && value !== null && !Array.isArray(value) ? { ...value } : undefined;
  } catch {
    return undefined;
  }
}

/** JSON without its spaces, as libvirt returns it. It is not parsed, so 64-bit numbers stay exact. */
export function compact(json: string): string {
  let result = "";
  let quoted = false;
  for (let at = 0; at < json.length; at++) {
    const character = json.charAt(at);
    if (character === '"') quoted = !quoted;
    if (character === "\\") result += character + json.charAt(++at);
    else if (quoted || character !== " ") result += character;
  }
  return result;
}

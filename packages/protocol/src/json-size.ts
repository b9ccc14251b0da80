const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const COMMA = 0x2c;
const BRACKET = 0x5b;
const BRACE = 0x7b;

/** Whether JSON text has more than `limit` values, which is what the time to parse it grows with. It is not parsed. */
export function hasMoreValuesThan(json: string, limit: number): boolean {
  if (json.length <= limit) return false;
  let values = 0;
  let quoted = false;
  for (let at = 0; at < json.length; at++) {
    const code = json.charCodeAt(at);
    if (code === QUOTE) quoted = !quoted;
    else if (quoted && code === BACKSLASH) at++;
    else if (!quoted && (code === COMMA || code === BRACKET || code === BRACE) && ++values > limit)
      return true;
  }
  return false;
}

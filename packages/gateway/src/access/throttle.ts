import { isIPv6 } from "node:net";

const WINDOW_MS = 60_000;
/** Beyond this many keys the oldest is forgotten, so that a crowd cannot fill the memory. */
const MAX_KEYS = 10_000;

/** Counts what each key does within a minute of the first time. */
export class Throttle {
  readonly #windows = new Map<string, { ends: number; count: number }>();

  constructor(private readonly limit: number) {}

  /** The seconds for which a key has reached its limit, or 0. */
  wait(key: string): number {
    const window = this.#windows.get(key);
    return window && window.count >= this.limit
      ? Math.max(0, Math.ceil((window.ends - Date.now()) / 1000))
      : 0;
  }

  count(key: string): void {
    const window = this.#windows.get(key);
    if (window && window.ends > Date.now()) {
      window.count++;
      return;
    }
    this.#windows.delete(key);
    this.#windows.set(key, { ends: Date.now() + WINDOW_MS, count: 1 });
    if (this.#windows.size > MAX_KEYS) this.#windows.delete(this.#windows.keys().next().value ?? "");
  }
}

/** What limits count by: an IPv4 address, or an IPv6 /64, since one client has a whole one. */
export function sourceOf(address: string): string {
  const plain = address.replace(/^::ffff:(?=\d+\.)/i, "").replace(/%.*/, "");
  if (!isIPv6(plain)) return plain;
  const [head = [], tail = []] = plain.split("::").map((half) => half.split(":").filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill("0"), ...tail];
  return `${groups.slice(0, 4).join(":")}::/64`;
}

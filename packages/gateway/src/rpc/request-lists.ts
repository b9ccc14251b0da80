/** The lists in a client's call have libvirt's own limits, since each item is work for a service. */
import { type AnyCall, type DomainRef, virtError, XdrReader } from "@virtbus/protocol";

const MAX_DOMAINS = 16_384;
/** By the field's name. */
const MAX_ITEMS: Record<string, number> = { domains: MAX_DOMAINS, cpus: 256 };
const USUAL_MAX_ITEMS = 2048;
/** A domain's statistics are collected as often as it is named, and can be a thousand times as long as its name. */
const MAX_REPEATS = 16;

function requireFewRepeats(domains: DomainRef[]): void {
  const counts = new Map<string, number>();
  for (const { uuid } of domains) {
    const count = (counts.get(uuid) ?? 0) + 1;
    if (count > MAX_REPEATS)
      throw virtError("INVALID_ARG", `the list names domain ${uuid} more than ${MAX_REPEATS} times`);
    counts.set(uuid, count);
  }
}

/** Decodes a call's arguments. A list that is too long for any call is refused before its items are read. */
export function readRequest(call: AnyCall, body: Buffer): object {
  const request = call.request.readXdr(new XdrReader(body, MAX_DOMAINS));
  for (const [field, list] of Object.entries(request)) {
    if (!Array.isArray(list)) continue;
    const limit = MAX_ITEMS[field] ?? USUAL_MAX_ITEMS;
    if (list.length > limit)
      throw virtError("INVALID_ARG", `${call.name} takes at most ${limit} ${field}, not ${list.length}`);
    if (field === "domains") requireFewRepeats(list);
  }
  return request;
}

import type { AnyCall } from "@virtbus/protocol";

interface Named {
  uuid?: string;
  name?: string;
  dom?: Named;
}

const LONGEST_NAME = 64;

/** A call with the object that it is about. How long it takes and how much it returns depend mostly on these two. */
export function callKind(call: AnyCall, request: object): string {
  for (const field of Object.values(request)) {
    const ref: Named | null | undefined = Array.isArray(field) ? field[0] : field;
    const key = ref?.uuid ?? ref?.dom?.uuid ?? ref?.name;
    if (key !== undefined) return `${call.name} ${key.slice(0, LONGEST_NAME)}`;
  }
  return call.name;
}

/** What a document holds for other programs or beyond its declaration. It is only ever replaced, never changed. */
const SHARED = ["metadata", "unmodelled"];

function copied(value: unknown): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(copied);
  if (Object.getPrototypeOf(value) !== Object.prototype) return structuredClone(value);
  const copy: Record<string, unknown> = { ...value };
  for (const key in copy) if (!SHARED.includes(key)) copy[key] = copied(copy[key]);
  return copy;
}

/** A deep copy of a parsed document. `structuredClone` takes several times as long as parsing it did. */
export function copyOf<T>(document: T): T {
  // Every part was copied to one of the same shape.
  return copied(document) as T;
}

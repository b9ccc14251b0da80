import { formatTable } from "./table.js";

export interface OutputOptions {
  json?: boolean;
}

/** Prints `value` under --json, and otherwise `text`. */
export function print({ json }: OutputOptions, value: object, text: string): void {
  const plain = (_: string, field: unknown): unknown => (typeof field === "bigint" ? Number(field) : field);
  console.log(json ? JSON.stringify(value, plain, 2) : text);
}

/** Prints items as JSON, or as a table whose columns are given by their headings. */
export function printList<Item>(
  options: OutputOptions,
  items: Item[],
  columns: Record<string, (item: Item) => string | undefined>,
): void {
  const rows = items.map((item) => Object.values(columns).map((cell) => cell(item) || "-"));
  print(options, items, formatTable(Object.keys(columns), rows));
}

export function readableSize(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${"KMGT"[power - 1]}iB`;
}

import type { Page } from "@virtbus/client";
import { about, count } from "@virtbus/client/schemas";
import { isVirtError, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { json, type Output } from "./outputs.js";
import { isAbsence } from "./problems.js";

/** How many objects one request asks its services about at a time. */
const AT_A_TIME = 16;

export const paging = {
  limit: v.optional(about(v.pipe(count, v.minValue(1), v.maxValue(1000)), "The most items in a page."), 100),
  cursor: v.optional(about(v.string(), "The `next` of the page before.")),
};

export const pagingByName = { name: v.optional(about(v.string(), "Only what has this name.")), ...paging };

export function pageOf<Schema extends v.GenericSchema>(item: Schema): Output<Page<v.InferOutput<Schema>>> {
  return json(
    v.object({
      items: v.array(item),
      total: about(count, "Of all pages together."),
      next: v.optional(about(v.string(), "The cursor of the next page, if there is one.")),
    }),
  );
}

/** Leaves out each object that has gone since it was listed, or that the caller may list but not read. */
export async function readEach<Row, Item>(
  rows: Row[],
  read: (row: Row) => Item | Promise<Item>,
): Promise<Item[]> {
  const items: Item[] = [];
  const attempt = async (row: Row): Promise<Item[]> => {
    try {
      return [await read(row)];
    } catch (error) {
      if (isAbsence(error) || isVirtError(error, "ACCESS_DENIED")) return [];
      throw error;
    }
  };
  for (let at = 0; at < rows.length; at += AT_A_TIME) {
    for (const found of await Promise.all(rows.slice(at, at + AT_A_TIME).map(attempt))) items.push(...found);
  }
  return items;
}

const CURSOR_MARK = "1:";

function keyIn(cursor: string): string {
  const text = Buffer.from(cursor, "base64url").toString();
  if (!text.startsWith(CURSOR_MARK)) throw virtError("INVALID_ARG", "the cursor is not the 'next' of a page");
  return text.slice(CURSOR_MARK.length);
}

export interface PageQuery {
  limit: number;
  cursor?: string;
  name?: string;
}

/**
 * One page, in the order of the rows' keys. A cursor is a key and not a position, so objects that come and go
 * between pages make no other appear twice or not at all. `name` is compared with the first part of the key.
 */
export async function page<Row, Item>(
  { limit, cursor, name }: PageQuery,
  rows: Row[],
  keyOf: (row: Row) => string[],
  read: (row: Row) => Item | Promise<Item>,
): Promise<Page<Item>> {
  const after = cursor === undefined ? undefined : keyIn(cursor);
  const all = rows
    .filter((row) => name === undefined || keyOf(row)[0] === name)
    .map((row) => ({ row, key: keyOf(row).join("\0") }))
    .sort((one, other) => Number(one.key > other.key) - Number(one.key < other.key));
  const rest = after === undefined ? all : all.filter(({ key }) => key > after);
  const last = rest.length > limit ? rest[limit - 1] : undefined;
  return {
    items: await readEach(rest.slice(0, limit), ({ row }) => read(row)),
    total: all.length,
    next: last && Buffer.from(CURSOR_MARK + last.key).toString("base64url"),
  };
}

/** A page of items that are already read. */
export function pageOfItems<Item>(
  query: PageQuery,
  items: Item[],
  keyOf: (item: Item) => string[],
): Promise<Page<Item>> {
  return page(query, items, keyOf, (item) => item);
}

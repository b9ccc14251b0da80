import { constants } from "node:fs";
// biome-ignore lint/style/noRestrictedImports: the supervisor runs apart, and gets only paths whose mounts have just answered
import { stat } from "node:fs/promises";
import { ifMissing, reopen } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import type { IdMapping, Order } from "../plan/order.js";
import type { Stage } from "./stage.js";

const MAX_TABLE_BYTES = 16 * 1024 * 1024;

/** The rows of the container's /etc/passwd or /etc/group, which may be anything that its owner likes. */
async function table(stage: Stage, path: string): Promise<string[][]> {
  using found = await stage.find(path).catch(ifMissing);
  const stats = found && (await stat(found.path));
  if (!found || !stats?.isFile() || stats.size > MAX_TABLE_BYTES) return [];
  const file = await reopen(found, constants.O_RDONLY);
  const text = await file.readFile("utf8").finally(() => file.close());
  return text.split("\n").map((line) =>
    line
      .replace(/^\uFEFF/, "")
      .trim()
      .split(":"),
  );
}

/** A name comes before a number, unless that has a plus in front. */
function rowOf(rows: string[][], given: string): string[] | undefined {
  const number = given.match(/^\+?(\d+)$/)?.[1];
  return (
    rows.find(([name]) => name === given) ?? rows.find(([, , id]) => number !== undefined && id === number)
  );
}

function idOf(
  kind: "user" | "group",
  given: string,
  row: string[] | undefined,
  mappings: IdMapping[] | undefined,
): number {
  const text = row?.[2] ?? given;
  const id = Number(text);
  if (!/^\+?\d+$/.test(text) || id >= 2 ** 31)
    throw virtError("INVALID_ARG", `the container has no ${kind} '${given}'`);
  if (mappings?.every(({ containerID, size }) => id < containerID || id >= containerID + size))
    throw virtError("CONFIG_UNSUPPORTED", `the ${kind} '${given}' is outside the container's idmap`);
  return id;
}

/** Without a group of its own, init has its user's, and else root's. */
export async function initUser(
  stage: Stage,
  { user, group, spec }: Order,
): Promise<{ uid: number; gid: number }> {
  const { uidMappings, gidMappings } = spec.linux;
  const account = user === undefined ? undefined : rowOf(await table(stage, "/etc/passwd"), user.trim());
  const team = group === undefined ? undefined : rowOf(await table(stage, "/etc/group"), group.trim());
  return {
    uid: idOf("user", user?.trim() ?? "0", account, uidMappings),
    gid: idOf("group", group?.trim() ?? account?.[3] ?? "0", team, gidMappings),
  };
}

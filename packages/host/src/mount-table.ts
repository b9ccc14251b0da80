import { readFile } from "node:fs/promises";

export interface Mount {
  id: number;
  /** The id of the mount that holds this one's target. */
  parent: number;
  /** "8:0" */
  device: string;
  /** The folder of its file system that it shows. */
  root: string;
  target: string;
  source: string;
  /** "ext4" */
  type: string;
}

function unescaped(field = ""): string {
  return field.replace(/\\([0-7]{3})/g, (_, code: string) => String.fromCharCode(Number.parseInt(code, 8)));
}

/** Reads the text of /proc/PID/mountinfo. */
export function parseMountTable(text: string): Mount[] {
  const lines = text.trimEnd().split("\n");
  return lines.map((line) => {
    const fields = line.split(" ");
    const source = unescaped(fields[fields.indexOf("-") + 2]);
    return {
      id: Number(fields[0]),
      parent: Number(fields[1]),
      device: fields[2] ?? "",
      root: unescaped(fields[3]),
      target: unescaped(fields[4]),
      source,
      type: fields[fields.indexOf("-") + 1] ?? "",
    };
  });
}

/** What is mounted, with later mounts last. It touches none of them, so a dead one cannot hold it up. */
export async function mountTable(pid: number | "self" = "self"): Promise<Mount[]> {
  return parseMountTable(await readFile(`/proc/${pid}/mountinfo`, "utf8"));
}

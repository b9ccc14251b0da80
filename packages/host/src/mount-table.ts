import { readFile } from "node:fs/promises";

export interface Mount {
  /** "8:0" */
  device: string;
  target: string;
  source: string;
}

function unescaped(field = ""): string {
  return field.replace(/\\([0-7]{3})/g, (_, code: string) => String.fromCharCode(Number.parseInt(code, 8)));
}

/** What is mounted, with later mounts last. It touches none of them, so a dead one cannot hold it up. */
export async function mountTable(): Promise<Mount[]> {
  const lines = (await readFile("/proc/self/mountinfo", "utf8")).trimEnd().split("\n");
  return lines.map((line) => {
    const fields = line.split(" ");
    const source = unescaped(fields[fields.indexOf("-") + 2]);
    return { device: fields[2] ?? "", target: unescaped(fields[4]), source };
  });
}

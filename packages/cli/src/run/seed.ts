import { mkdtemp, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { homedir, tmpdir } from "node:os";
import { join } from "node:path";
import { failedTo, findProgram, run } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";

/** They take the same options. */
export const ISO_MAKERS: string[] = ["xorrisofs", "genisoimage", "mkisofs"];

const BYTE_ORDER_MARKS = { efbbbf: "utf-8", fffe: "utf-16le", feff: "utf-16be" };

/** A line of authorized_keys, which may begin with options. */
const PUBLIC_KEY = /(^|\s)(ssh|ecdsa|sk)-\S+\s+AAAA[\w+/=]+(\s|$)/;

export function publicKeysIn(text: string, file: string): string[] {
  if (text.includes("PRIVATE KEY"))
    throw virtError("INVALID_ARG", `'${file}' is a private key. Give the public one, which ends in .pub`);
  const lines = text.split(/\r\n|\r|\n/).map((line) => line.trim());
  const odd = lines.findIndex((line) => line !== "" && !line.startsWith("#") && !PUBLIC_KEY.test(line));
  if (odd >= 0) throw virtError("INVALID_ARG", `line ${odd + 1} of '${file}' is not an OpenSSH public key`);
  const keys = lines.filter((line) => line !== "" && !line.startsWith("#"));
  if (keys.length === 0) throw virtError("INVALID_ARG", `'${file}' holds no key`);
  return keys;
}

/** Windows saves text with a byte-order mark, or as UTF-16, and cloud-init ignores such a file without a word. */
export async function readGiven(file: string): Promise<Buffer> {
  const bytes = await readFile(file).catch(failedTo(`cannot read '${file}'`));
  const start = bytes.toString("hex", 0, 3);
  const [, encoding] = Object.entries(BYTE_ORDER_MARKS).find(([mark]) => start.startsWith(mark)) ?? [];
  return encoding ? Buffer.from(new TextDecoder(encoding).decode(bytes)) : bytes;
}

/** Without `files`, those of the user's own keys. */
export async function sshKeys(files: string[] | undefined): Promise<string[]> {
  const folder = join(homedir(), ".ssh");
  const own = async (): Promise<string[]> =>
    (await readdir(folder).catch(() => []))
      .filter((name) => /^id_.*(?<!-cert)\.pub$/.test(name))
      .map((name) => join(folder, name));
  const keys = (files ?? (await own())).map(async (file) =>
    publicKeysIn((await readGiven(file)).toString(), file),
  );
  return (await Promise.all(keys)).flat();
}

/** JSON is YAML, except that YAML forbids some characters which JSON leaves as they are. */
function yaml(value: object): string {
  const escaped = (character: string): string =>
    `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return `${JSON.stringify(value, undefined, 2).replace(/[\x7f-\x9f\u2028\u2029\ufffe\uffff]/g, escaped)}\n`;
}

/** The files of cloud-init's NoCloud source. The keys are in the meta-data, so they hold with any user data. */
export function seedFiles(
  name: string,
  uuid: string,
  keys: string[],
  userData?: Buffer,
): Record<string, string | Buffer> {
  const hostname =
    name
      .toLowerCase()
      .replace(/[^a-z\d]+/g, "-")
      .slice(0, 63)
      .replace(/^-|-$/g, "") || "guest";
  return {
    "meta-data": yaml({ "instance-id": uuid, "local-hostname": hostname, "public-keys": keys }),
    "user-data":
      userData ??
      `#cloud-config\n${yaml({ hostname, ...(keys.length > 0 && { ssh_authorized_keys: keys }) })}`,
  };
}

/** cloud-init finds the file system by its label. */
export async function seedImage(files: Record<string, string | Buffer>): Promise<Buffer> {
  const maker = ISO_MAKERS.find(findProgram);
  if (!maker)
    throw virtError(
      "SYSTEM_ERROR",
      "Cannot find xorrisofs, which makes cloud-init's disk. On Debian: apt-get install xorriso",
    );
  const folder = await mkdtemp(join(tmpdir(), "virtbus-seed-"));
  try {
    for (const [name, content] of Object.entries(files)) await writeFile(join(folder, name), content);
    const image = join(folder, "seed.iso");
    const paths = Object.keys(files).map((name) => join(folder, name));
    await run(maker, ["-quiet", "-o", image, "-V", "cidata", "-J", "-r", ...paths]);
    return await readFile(image);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

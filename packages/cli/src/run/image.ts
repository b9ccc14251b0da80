import { open, realpath, stat } from "node:fs/promises";
import { failedTo, qemuImg, sniffFormat } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import * as v from "valibot";

export interface BaseImage {
  path: string;
  format: "raw" | "qcow2";
  /** The size that a guest sees, in bytes. */
  capacity: number;
}

const Info = v.object({
  "virtual-size": v.number(),
  "backing-filename": v.optional(v.string()),
  "format-specific": v.optional(v.object({ data: v.object({ "data-file": v.optional(v.string()) }) })),
});

/** What downloads are packed with. Such a file would pass for a raw disk, and never boot. */
const PACKERS = { xz: "fd377a585a00", gzip: "1f8b08", zstd: "28b52ffd", bzip2: "425a68", zip: "504b0304" };

/** The real path, so that a link which is moved later does not change what the guest boots. */
export async function existingFile(file: string): Promise<string> {
  const path = await realpath(file).catch(failedTo(`cannot read '${file}'`));
  if (!(await stat(path)).isFile()) throw virtError("INVALID_ARG", `'${file}' is not a file`);
  return path;
}

async function formatOf(path: string): Promise<BaseImage["format"]> {
  const file = await open(path).catch(failedTo(`cannot read '${path}'`));
  const { buffer } = await file.read(Buffer.alloc(8), 0, 8, 0).finally(() => file.close());
  const [packer] =
    Object.entries(PACKERS).find(([, magic]) => buffer.toString("hex").startsWith(magic)) ?? [];
  if (packer) throw virtError("INVALID_ARG", `'${path}' is packed with ${packer}. Unpack it first`);
  const format = await sniffFormat(path);
  if (format === "qcow2") return format;
  if (format === "raw" || format === "iso") return "raw";
  throw virtError(
    "INVALID_ARG",
    `'${path}' is a ${format} image. Convert it with: qemu-img convert -O qcow2`,
  );
}

export async function baseImage(file: string, given: BaseImage["format"] | undefined): Promise<BaseImage> {
  const path = await existingFile(file);
  const format = given ?? (await formatOf(path));
  const info = v.parse(Info, JSON.parse(await qemuImg("info", ["--output=json", "-f", format, "--", path])));
  // An image from elsewhere could name any file of this host, and its guest could then read that.
  const other = info["backing-filename"] ?? info["format-specific"]?.data["data-file"];
  if (other !== undefined) {
    throw virtError(
      "INVALID_ARG",
      `'${path}' refers to the file ${JSON.stringify(other)}. If you trust it, make one image of them with: qemu-img convert -O qcow2`,
    );
  }
  if (info["virtual-size"] === 0) throw virtError("INVALID_ARG", `'${path}' is empty`);
  return { path, format, capacity: info["virtual-size"] };
}

/** The two things that change a volume's recorded format: an upload, and the start of a guest. */
import { basename, dirname, join } from "node:path";
import { sniffFormat, unlessUnresponsive, userFiles } from "@virtbus/host";
import type { ImageFile } from "@virtbus/protocol";
import type { Span } from "../pools/backend.js";
import type { Pools } from "../pools/pools.js";
import { type FormatRecord, identityOf } from "./format-records.js";
import { driverOf } from "./image-options.js";
import type { VolumeSite } from "./site.js";

/** Enough for the marks of every image format. */
const HEADER_BYTES = 512;

type Format = Pick<FormatRecord, "imageFormat" | "undeclared" | "allowedBacking">;

/** The format of a volume once `written` has been uploaded to it. `content` is where its bytes are now. */
export async function formatAfterUpload<Known extends Format>(
  known: Known,
  content: string,
  written: Span,
): Promise<Known> {
  // A header that the upload did not bring may be anyone's.
  if (!known.undeclared || written.start > 0 || written.end < HEADER_BYTES) return known;
  const imageFormat = await sniffFormat(content);
  return imageFormat === known.imageFormat ? known : { ...known, imageFormat, allowedBacking: "" };
}

/** An image stays an image when a guest takes it for raw. But that guest can now write its header. */
async function formatUnderRawGuest(
  { images }: VolumeSite,
  path: string,
  known: FormatRecord | undefined,
): Promise<Format> {
  const image = await images.read(path);
  if (driverOf(image.format) === "raw") return { imageFormat: image.format };
  // Without a record, nothing says that the file ever was more than this guest's raw disk.
  if (!known && (image.backing || image.external)) return { imageFormat: "raw" };
  return { imageFormat: image.format, allowedBacking: known?.allowedBacking ?? image.backing?.path ?? "" };
}

/** A guest is about to write to a file in this format. */
export async function noteFormat(site: VolumeSite, pools: Pools, image: ImageFile): Promise<void> {
  const { images, records } = site;
  const inPool = (path: string): string | undefined => {
    const folder = pools.at(dirname(path))[0]?.definition().target.path;
    return folder && join(folder, basename(path));
  };
  const path =
    inPool(image.path) ?? inPool((await userFiles.realpath(image.path).catch(unlessUnresponsive)) ?? "");
  const stats = path ? await images.stat(path).catch(unlessUnresponsive) : undefined;
  if (!path || !stats?.isFile()) return;
  const identity = identityOf(stats);
  const known = records.find(path, identity);
  const luks = known?.luks ?? (image.format === "luks" ? { usage: path } : undefined);
  const format: Format =
    driverOf(image.format) === "raw"
      ? await formatUnderRawGuest(site, path, known)
      : { imageFormat: image.format === "luks" ? "raw" : image.format };
  const isRecorded =
    known?.imageFormat === format.imageFormat &&
    known.allowedBacking === format.allowedBacking &&
    known.luks === luks &&
    !known.undeclared;
  if (!isRecorded)
    await records.write({ path, ...format, ...identity, unfinished: "", luks, backing: known?.backing });
}

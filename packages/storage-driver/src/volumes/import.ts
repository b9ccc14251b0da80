import type { Readable } from "node:stream";
import { type PoolDefinition, volumeXml } from "@virtbus/conf";
import { failedTo, userFiles } from "@virtbus/host";
import { type VolumeImportRequest, virtError } from "@virtbus/protocol";
import type { Span } from "../pools/backend.js";
import { createVolume } from "./creation.js";
import { requireSpace, type VolumeSite } from "./site.js";
import { receiveInto } from "./upload.js";

/** Makes a volume of a stream's bytes. `begin` is called once they are wanted. */
export async function importVolume(
  site: VolumeSite,
  pool: PoolDefinition,
  { name, length }: VolumeImportRequest,
  stream: Readable,
  begin: () => void,
): Promise<void> {
  const store = site.backends.of(pool).volumes;
  if (length === undefined && store.type === "block")
    throw virtError("INVALID_ARG", `an upload to a new volume of pool '${pool.name}' must state its length`);
  const bytes = Number(length ?? 0);
  await requireSpace(site, pool, bytes);
  const span = { start: 0, end: length === undefined ? Number.POSITIVE_INFINITY : bytes };
  const final = store.pathFor(pool, name);

  async function receive(path: string): Promise<Span> {
    await using file = await userFiles.open(path, "r+").catch(failedTo(`cannot open '${final}'`));
    const { written, ended } = await receiveInto(file, final, { span, stream, sparse: false, begin });
    await ended;
    if (written.end < bytes)
      throw virtError("INVALID_ARG", `only ${written.end} of the ${bytes} bytes announced were sent`);
    return written;
  }

  const blank = `<volume><name>new</name><capacity>${bytes}</capacity><allocation>0</allocation></volume>`;
  const volume = { ...volumeXml.parse(blank), name };
  await createVolume(site, { pool, volume, preallocateMetadata: false, receive });
}

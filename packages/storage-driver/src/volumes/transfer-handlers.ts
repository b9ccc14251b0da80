import type { CallContext } from "@virtbus/bus";
import {
  type Handlers,
  hasFlag,
  type StorageVolumes,
  TransferFlag,
  type VolumeRef,
  type VolumeTransferRequest,
  virtError,
} from "@virtbus/protocol";
import type { Span, Volume } from "../pools/backend.js";
import type { Pools } from "../pools/pools.js";
import { serveStream } from "../serve-stream.js";
import { sendFrom } from "./download.js";
import { importVolume } from "./import.js";
import { openVolume, type VolumeSite } from "./site.js";
import { uploadStaged } from "./staged-upload.js";
import { type Upload, uploadInPlace } from "./upload.js";

type TransferCall = "storageVolUpload" | "storageVolUploadWhole" | "storageVolImport" | "storageVolDownload";

function spanOf({ offset, length }: VolumeTransferRequest): Span {
  if (offset > Number.MAX_SAFE_INTEGER) throw virtError("OVERFLOW", `the offset ${offset} is too large`);
  return { start: Number(offset), end: length === 0n ? Number.POSITIVE_INFINITY : Number(offset + length) };
}

/** The calls that carry a volume's bytes in a stream. */
export function transferHandlers(
  pools: Pools,
  site: VolumeSite,
  find: (ref: VolumeRef) => Promise<Volume>,
): Pick<Handlers<typeof StorageVolumes, CallContext>, TransferCall> {
  const { exclusion } = site;

  async function serveUpload(
    request: VolumeTransferRequest,
    context: CallContext,
    receive: (volume: Volume, upload: Upload) => Promise<void>,
  ): Promise<void> {
    const span = spanOf(request);
    const stream = context.stream();
    const sparse = hasFlag(request.flags, TransferFlag.SPARSE);
    const volume = await find(request.vol);
    await serveStream(stream, (begin) => receive(volume, { span, stream, sparse, begin }));
  }

  return {
    storageVolUpload: (request, context) =>
      serveUpload(request, context, async (volume, upload) => {
        const { ended } = await exclusion.alone(volume.path, "upload", () =>
          uploadInPlace(site, volume, upload),
        );
        await ended;
      }),

    // A device has no folder for a second copy.
    storageVolUploadWhole: (request, context) =>
      serveUpload(request, context, (volume, upload) =>
        exclusion.alone(volume.path, "upload", async () =>
          volume.block
            ? (await uploadInPlace(site, volume, upload)).ended
            : uploadStaged(site, volume, upload),
        ),
      ),

    storageVolImport(request, context) {
      const stream = context.stream();
      return serveStream(stream, (begin) =>
        importVolume(site, pools.active(request.pool), request, stream, begin),
      );
    },

    async storageVolDownload(request, context) {
      const [span, stream, volume] = [spanOf(request), context.stream(), await find(request.vol)];
      await serveStream(stream, async (begin) => {
        await using file = await openVolume(volume, "read");
        begin();
        await sendFrom(file, volume.path, span, stream, hasFlag(request.flags, TransferFlag.SPARSE));
      });
    },
  };
}

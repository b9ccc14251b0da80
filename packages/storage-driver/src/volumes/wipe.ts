import { randomFill } from "node:crypto";
import { promisify } from "node:util";
import { failedTo } from "@virtbus/host";
import { virtError, WipeAlgorithm } from "@virtbus/protocol";
import type { Volume } from "../pools/backend.js";
import { openVolume } from "./site.js";
import { CHUNK_BYTES, dataSpans, overwrite } from "./spans.js";

/** Bytes to repeat, in hexadecimal, or "random". */
type Pass = string;

const random = (count: number): Pass[] => Array<Pass>(count).fill("random");
const ROTATIONS = ["924924", "492492", "249249"];
const NIBBLES = [..."0123456789abcdef"].map((digit) => digit + digit);

const PASSES = new Map<number, Pass[]>([
  [WipeAlgorithm.ZERO, ["00"]],
  [WipeAlgorithm.NNSA, [...random(2), "00"]],
  [WipeAlgorithm.DOD, ["random", "00", "ff"]],
  [WipeAlgorithm.BSI, ["ff", "fe", "fd", "fb", "f7", "ef", "df", "bf", "7f"]],
  [
    WipeAlgorithm.GUTMANN,
    [
      ...random(4),
      "55",
      "aa",
      ...ROTATIONS,
      ...NIBBLES,
      ...ROTATIONS,
      "6db6db",
      "b6db6d",
      "db6db6",
      ...random(4),
    ],
  ],
  [WipeAlgorithm.SCHNEIER, ["00", "ff", ...random(5)]],
  [WipeAlgorithm.PFITZNER7, random(7)],
  [WipeAlgorithm.PFITZNER33, random(33)],
  [WipeAlgorithm.RANDOM, random(1)],
]);

const fillRandomly: (buffer: Buffer) => Promise<unknown> = promisify(randomFill);

export function passesOf(algorithm: number): Pass[] {
  const passes = PASSES.get(algorithm);
  if (passes) return passes;
  if (algorithm === WipeAlgorithm.TRIM)
    throw virtError("ARGUMENT_UNSUPPORTED", "'trim' algorithm not supported");
  throw virtError("INVALID_ARG", `wiping algorithm ${algorithm} not supported`);
}

/** Overwrites the blocks that a volume has, so a sparse one stays sparse. Each pass reaches the disk before the next. */
export async function wipeVolume(volume: Volume, passes: Pass[]): Promise<void> {
  await using file = await openVolume(volume, "write");
  const whole = { start: 0, end: await file.length() };
  // Patterns of three bytes go on without a seam.
  const chunk = Buffer.alloc(3 * CHUNK_BYTES);
  const failed = failedTo(`cannot wipe '${volume.path}'`);
  for (const pass of passes) {
    if (pass !== "random") chunk.fill(pass, "hex");
    for await (const span of dataSpans(file, whole)) {
      const piece = chunk.subarray(0, span.end - span.start);
      await overwrite(file, span, () =>
        pass === "random" ? fillRandomly(piece).then(() => piece) : piece,
      ).catch(failed);
    }
    await file.datasync().catch(failed);
  }
}

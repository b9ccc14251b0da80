import { messageOf } from "@virtbus/protocol";
import { run } from "./command.js";

/** Its work grows with the disk, so only a day is too long. */
const TIMEOUT_MS = 86_400_000;
const MAX_ATTEMPTS = 50;

export interface QemuImgOptions {
  /** The values of the secrets that the arguments name, by id. */
  secrets?: Map<string, Uint8Array>;
  signal?: AbortSignal;
}

/** Names an image by its -blockdev options, so that no format is probed and no path is taken for a protocol. */
export function imageSpecifier(options: object): string {
  return `json:${JSON.stringify(options)}`;
}

export async function qemuImg(
  command: string,
  args: string[],
  { secrets = new Map(), signal }: QemuImgOptions = {},
): Promise<string> {
  const objects = [...secrets.keys()].flatMap((id, index) => [
    "--object",
    `secret,id=${id},format=base64,file=/proc/self/fd/${3 + index}`,
  ]);
  const files = [...secrets.values()].map((value) => Buffer.from(value).toString("base64"));
  for (let attempt = 1; ; attempt++) {
    try {
      return await run("qemu-img", [command, ...objects, ...args], { files, signal, timeoutMs: TIMEOUT_MS });
    } catch (error) {
      // QEMU times a new LUKS key's derivation, and gives up when a fast CPU is through within one tick of the clock.
      if (attempt === MAX_ATTEMPTS || !messageOf(error).includes("Unable to get accurate CPU usage"))
        throw error;
    }
  }
}

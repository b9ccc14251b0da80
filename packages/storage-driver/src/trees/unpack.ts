import { spawn } from "node:child_process";
import { once } from "node:events";
import type { Readable } from "node:stream";
import { requireProgram, SYSTEM_PATH } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";

const COMPRESSIONS: [magic: string, program: string][] = [
  ["1f8b", "gzip"],
  ["425a68", "bzip2"],
  ["fd377a585a00", "xz"],
  ["28b52ffd", "zstd"],
];
const BLOCK_BYTES = 512;
const MAX_COMPLAINT = 2000;

/** tar does not look for itself when it reads from a pipe. */
function decompression(head: Buffer): string[] {
  // A plain archive begins with a file's name, which can be anything.
  if (head.toString("latin1", 257, 262) === "ustar") return [];
  const program = COMPRESSIONS.find(([magic]) => head.toString("hex", 0, 6).startsWith(magic))?.[1];
  if (!program && head.length < BLOCK_BYTES)
    throw virtError("INVALID_ARG", "the stream is too short to be a tar archive");
  return program ? [`--use-compress-program=${requireProgram(program)}`] : [];
}

/**
 * Unpacks an archive into a folder that is new and empty. That is what keeps it inside: GNU tar refuses
 * "..", drops a leading "/", and makes the links that could lead out only after the last file.
 */
export async function unpack(stream: Readable, folder: string): Promise<void> {
  const chunks: AsyncIterableIterator<Buffer> = stream.iterator({ destroyOnReturn: false });
  let head: Buffer = Buffer.alloc(0);
  while (head.length < BLOCK_BYTES) {
    const { done, value } = await chunks.next();
    if (done) break;
    head = Buffer.concat([head, value]);
  }
  const keep = ["--numeric-owner", "--preserve-permissions", "--xattrs", "--xattrs-include=*", "--acls"];
  // tar would read backslashes in its own option as escapes, and `cwd` would block us on a mount that hangs.
  const tar = spawn(
    requireProgram("env"),
    [
      `--chdir=${folder}`,
      requireProgram("tar"),
      "--extract",
      "--file=-",
      "--warning=none",
      ...keep,
      ...decompression(head),
    ],
    {
      env: { PATH: SYSTEM_PATH, LC_ALL: "C" },
      stdio: ["pipe", "ignore", "pipe"],
    },
  );
  let complaint = "";
  tar.stderr.on("data", (text: Buffer) => {
    complaint = `${complaint}${text}`.slice(0, MAX_COMPLAINT);
  });
  // It stops reading at the archive's end, or when it fails, and its status says which.
  tar.stdin.on("error", () => {});
  const ended = once(tar, "close");
  const feed = (chunk: Buffer): Promise<unknown> => new Promise((resolve) => tar.stdin.write(chunk, resolve));
  try {
    await feed(head);
    for await (const chunk of chunks) {
      if (tar.exitCode) break;
      await feed(chunk);
    }
  } finally {
    tar.stdin.end();
    await ended;
  }
  if (tar.exitCode !== 0)
    throw virtError("OPERATION_FAILED", `cannot unpack the archive: ${complaint.trim() || "tar was killed"}`);
}

/**
 * How the two ends agree on who runs the guest, whatever becomes of the client and the bus. The source asks
 * again and again, and says where it stands. The destination answers where it stands, as soon as that is news.
 * Each only ever moves forward, so a word that is lost or repeated does no harm.
 *
 *   source:       sending ────────────────► committed ──────────────────► done
 *                    └─► aborted                ▲  │
 *   destination:  receiving ─► claiming ────────┘  └─► arrived | running
 *                    └────────────┴─► failed
 *
 * The source resumes the guest only before `committed`, or after `failed`. The destination resumes it only
 * after `committed`, and never says `failed` once it may have.
 */

import { createHmac, timingSafeEqual } from "node:crypto";
import { once } from "node:events";
import { connect, createServer, type Server, type Socket } from "node:net";
import type { SocketAddress } from "@virtbus/host";

const SOURCE_WORDS = ["sending", "committed", "aborted", "done"] as const;
/** With `running`, the guest has arrived and its definition could not be stored. */
const DESTINATION_WORDS = ["receiving", "claiming", "arrived", "running", "failed"] as const;

export type SourceWord = (typeof SOURCE_WORDS)[number];
export type DestinationWord = (typeof DESTINATION_WORDS)[number];

/** The destination answers after this even if it has no news. */
export const HOLD_MS = 1000;
const EXCHANGE_MS = 4000;
const MAX_LINE = 200;

export function signature(secret: string, word: string): string {
  return createHmac("sha256", secret).update(word).digest("hex");
}

function signed<Word extends string>(
  words: readonly Word[],
  secret: string,
  [said, mac = ""]: string[],
): Word | undefined {
  const word = words.find((one) => one === said);
  const [given, right] = [Buffer.from(mac), Buffer.from(signature(secret, word ?? ""))];
  return given.length === right.length && timingSafeEqual(given, right) ? word : undefined;
}

function readLine(socket: Socket): Promise<string[]> {
  return new Promise((resolve, reject) => {
    let text = "";
    socket.setTimeout(EXCHANGE_MS, () => socket.destroy(new Error("it does not answer")));
    socket.on("error", reject).once("close", () => reject(new Error("it closed the connection")));
    socket.setEncoding("latin1").on("data", (more: string) => {
      text += more;
      if (text.includes("\n")) resolve(text.trim().split(" "));
      else if (text.length > MAX_LINE) socket.destroy();
    });
  });
}

/** `seen` is the last answer. Undefined if something else listens there. */
export async function exchange(
  to: SocketAddress,
  secret: string,
  word: SourceWord,
  seen: string,
  signal: AbortSignal,
): Promise<DestinationWord | undefined> {
  const socket = connect({ ...to, noDelay: true, signal });
  socket.write(`${word} ${signature(secret, word)} ${seen}\n`);
  return signed(DESTINATION_WORDS, secret, await readLine(socket).finally(() => socket.destroy()));
}

export async function listenForSource(
  { host, port }: SocketAddress,
  secret: string,
  answer: (word: SourceWord, seen: string | undefined) => Promise<DestinationWord>,
): Promise<Server> {
  const server = createServer({ noDelay: true }, async (socket) => {
    try {
      const line = await readLine(socket);
      const word = signed(SOURCE_WORDS, secret, line);
      const reply = word && (await answer(word, line[2]));
      socket.end(reply ? `${reply} ${signature(secret, reply)}\n` : "unknown\n");
    } catch {
      socket.destroy();
    }
  });
  await once(server.listen(port, host || undefined), "listening");
  return server.on("error", () => {});
}

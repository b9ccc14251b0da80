import { publicKeyOf } from "@virtbus/bus";
import { virtError } from "@virtbus/protocol";
import * as v from "valibot";

const PREFIX = "vbjoin1.";
const Uuid = v.pipe(v.string(), v.uuid());

/** All that a host needs to find a fleet, to know that it is the right one, and to be let in once. */
const Invitation = v.object({
  /** What its bearer goes by on the bus. */
  id: Uuid,
  keeper: Uuid,
  servers: v.pipe(v.array(v.string()), v.nonEmpty()),
  ca: v.string(),
  seed: v.string(),
  /** In milliseconds since the epoch. */
  expires: v.pipe(v.number(), v.minValue(0), v.maxValue(8e15)),
});
export type Invitation = v.InferOutput<typeof Invitation>;

export function formatToken(invitation: Invitation): string {
  return PREFIX + Buffer.from(JSON.stringify(invitation)).toString("base64url");
}

export function parseToken(text: string): Invitation {
  try {
    const token = text.trim();
    if (!token.startsWith(PREFIX)) throw new Error("no prefix");
    const json = Buffer.from(token.slice(PREFIX.length), "base64url").toString();
    const invitation = v.parse(Invitation, JSON.parse(json));
    publicKeyOf(invitation.seed);
    return invitation;
  } catch {
    throw virtError("INVALID_ARG", "that is not a whole token as 'virtbus cluster invite' prints it");
  }
}

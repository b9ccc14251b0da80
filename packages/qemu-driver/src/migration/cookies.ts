import { virtError } from "@virtbus/protocol";
import * as v from "valibot";

const VERSION = 1;
const Uuid = v.pipe(v.string(), v.uuid());
const Port = v.pipe(v.number(), v.integer(), v.minValue(1), v.maxValue(65_535));
const Size = v.pipe(v.number(), v.safeInteger(), v.minValue(0));

export const Loan = v.object({ path: v.string(), owner: Size });

/** From begin to prepare: what the destination cannot see in the XML. */
export const Offer = v.object({
  host: v.string(),
  /** Equal for two hosts that reach each other on loopback. */
  network: v.string(),
  /** The run's. Missing for an offline migration. */
  token: v.optional(v.string()),
  running: v.boolean(),
  /** What stands in the way at the source. They are told together with the destination's. */
  obstacles: v.array(v.string()),
  unsafe: v.array(v.string()),
  persistentXml: v.optional(v.string()),
  /** By target. `keys` say which storage it is, and `capacity` is there if it is to be copied. */
  disks: v.record(v.string(), v.object({ keys: v.array(v.string()), capacity: v.optional(Size) })),
  loans: v.array(v.object({ ...Loan.entries, keys: v.array(v.string()) })),
  addresses: v.array(v.object({ mac: v.string(), address: v.string() })),
  /** The best CPU that the source can offer, as a named model and the difference from that. */
  hostModel: v.optional(
    v.object({ name: v.string(), added: v.array(v.string()), removed: v.array(v.string()) }),
  ),
  /** UEFI's variables and the TPM of a stopped machine. */
  machineState: v.record(v.string(), v.string()),
});
export type Offer = v.InferOutput<typeof Offer>;

/** From prepare to perform: where the destination waits. */
export const Ticket = v.object({
  id: Uuid,
  /** It signs what the two ends tell each other, and gives the key for TLS. */
  secret: v.string(),
  token: v.string(),
  addresses: v.array(v.string()),
  ports: v.object({ control: Port, memory: Port, disks: v.optional(Port) }),
  /** The lent files that the destination has too, and will give back. */
  inherited: v.array(v.string()),
});
export type Ticket = v.InferOutput<typeof Ticket>;

/** From perform to finish. A ticket reads as one too. */
export const Receipt = v.object({
  id: Uuid,
  bytes: v.optional(v.object({ total: Size, processed: Size })),
  downtimeMs: v.optional(Size),
});
export type Receipt = v.InferOutput<typeof Receipt>;

export function bake(content: Offer | Ticket | Receipt): Uint8Array {
  // libvirt's cookies are text with a zero at the end, and its clients may log them as that.
  return Buffer.from(`${JSON.stringify({ virtbus: VERSION, ...content })}\0`);
}

export function readCookie<T>(schema: v.GenericSchema<unknown, T>, cookie: Uint8Array): T {
  try {
    const content: unknown = JSON.parse(Buffer.from(cookie).toString().replace(/\0$/, ""));
    v.parse(v.object({ virtbus: v.literal(VERSION) }), content);
    return v.parse(schema, content);
  } catch {
    throw virtError(
      "INVALID_ARG",
      "the migration cookie is not the one of the step before. Both ends must be virtbus",
    );
  }
}

import { type BusRequest, virtError } from "@virtbus/protocol";
import { PULSE_MS, SILENT_PULSES } from "./subjects.js";

/** Two pulses short of when the caller gives up, so that a call that is begun has time to say so. */
const MAX_AGE_MS = (SILENT_PULSES - 2) * PULSE_MS;

/** The monotonic clock, which all processes of one host share. */
export function hostClockMs(): bigint {
  return process.hrtime.bigint() / 1_000_000n;
}

/** Refuses a change that has waited out a stall of the service or the bus. Its client may have been told that it failed. */
export function requireFresh(callName: string, { sentAtMs }: BusRequest): void {
  if (sentAtMs === undefined || hostClockMs() - sentAtMs <= MAX_AGE_MS) return;
  throw virtError("OPERATION_TIMEOUT", `${callName} was held up for too long, and was not carried out`);
}

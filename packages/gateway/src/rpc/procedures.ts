import { type AnyCall, messageType, Program, services, virtError } from "@virtbus/protocol";
import { type Header, PROTOCOL_VERSION } from "./packet.js";

const byNumber = new Map<number, Map<number, AnyCall>>();
for (const call of Object.values(services).flatMap((service) => Object.values(service))) {
  const procedures = byNumber.get(Program[call.program]) ?? new Map<number, AnyCall>();
  if (call.procedure) byNumber.set(Program[call.program], procedures.set(call.procedure, call));
}

/** The declared call that a packet asks for. */
export function callFor({ program, version, procedure }: Header): AnyCall {
  const call = byNumber.get(program)?.get(procedure);
  if (version !== PROTOCOL_VERSION)
    throw virtError("RPC", `Cannot find program ${program} version ${version}`);
  if (call) return call;
  const ofProgram = program === Program.REMOTE ? "" : ` of program 0x${program.toString(16)}`;
  throw virtError("NO_SUPPORT", `procedure ${procedure}${ofProgram}`);
}

const unbounded = new Map<AnyCall, boolean>();

/** Whether a call's reply has text, bytes or a list. Any other only names an object or gives numbers. */
export function canReturnMuch(call: AnyCall): boolean {
  const known =
    unbounded.get(call) ??
    messageType(call.reply.name).fieldsArray.some(
      ({ repeated, type }) => repeated || type === "string" || type === "bytes",
    );
  unbounded.set(call, known);
  return known;
}

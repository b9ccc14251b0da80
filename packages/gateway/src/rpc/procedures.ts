import { type AnyCall, Program, services, virtError } from "@virtbus/protocol";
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

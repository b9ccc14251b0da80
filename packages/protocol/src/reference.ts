import type { AnyCall } from "./call.js";
import { services } from "./generated/calls.js";

function row(call: AnyCall): string {
  const program = call.program === "REMOTE" ? "" : `${call.program.toLowerCase()} `;
  const extra = call.also.map(({ permission, field, mask, equals }) =>
    mask === undefined ? `${permission} if ${field} is ${equals}` : `${permission} if flag ${mask}`,
  );
  const cells = [
    call.sameAs ? `${call.name} (as ${call.sameAs})` : call.name,
    call.procedure ? `${program}${call.procedure}` : "bus only",
    `${call.request.name} → ${call.reply.name}${call.stream ? ", stream" : ""}`,
    [call.permission, ...extra].join("; "),
    call.allowedFlags ? `0x${call.allowedFlags.toString(16)}` : "",
  ];
  return `| ${cells.join(" | ")} |\n`;
}

/** The Markdown page that lists every declared call. */
export function apiReference(): string {
  const sections = Object.entries(services).map(([name, service]) => {
    const calls = Object.values(service);
    const head = "| Call | Procedure | Messages | Permission | Flags |\n| --- | --- | --- | --- | --- |\n";
    return `## ${name}\n\nServed by: ${calls[0]?.servedBy}.\n\n${head}${calls.map(row).join("")}`;
  });
  const opening = [
    "# Calls\n",
    "Generated from `packages/protocol/proto`, where the messages and flags are described.",
    "A procedure that is not listed here fails with `VIR_ERR_NO_SUPPORT`.\n",
  ];
  return [...opening, ...sections].join("\n");
}

import type { CallContext } from "@virtbus/bus";
import { ConsoleFlag, type DomainConsoles, type Handlers, hasFlag, virtError } from "@virtbus/protocol";
import type { Run } from "./domain.js";
import type { Domains } from "./domains.js";
import type { ConsolePort } from "./hypervisor.js";

/** Joins the call's stream to a port, which has one client at a time. */
export function attachClient(
  { consoles }: Run,
  port: ConsolePort,
  what: "console session" | "channel stream",
  force: boolean,
  context: CallContext,
): void {
  const holder = consoles.get(port.key);
  // Two readers would each get half of the output.
  if (holder?.writable) {
    if (!force) {
      throw virtError("OPERATION_FAILED", `Active ${what} exists for this domain`);
    }
    holder.destroy(virtError("OPERATION_ABORTED", `another client took over the ${what.split(" ")[0]}`));
  }
  const stream = context.stream();
  const terminal = port.open();
  consoles.set(port.key, stream);
  terminal.pipe(stream, { end: false });
  stream.pipe(terminal, { end: false });
  // A terminal whose guest has gone reports an I/O error. To the client that is the end of its output.
  terminal.on("error", () => {}).once("end", () => terminal.destroy());
  terminal.once("close", () => stream.end().resume());
  stream.once("end", () => terminal.end(() => terminal.destroy()));
  stream.once("close", () => {
    terminal.destroy();
    if (consoles.get(port.key) === stream) consoles.delete(port.key);
  });
}

export function consoleHandlers(domains: Domains): Handlers<typeof DomainConsoles, CallContext> {
  return {
    domainOpenConsole({ dom, alias, flags }, context) {
      const run = domains.registry.get(dom).requireRun();
      attachClient(
        run,
        run.guest.console(alias),
        "console session",
        hasFlag(flags, ConsoleFlag.FORCE),
        context,
      );
    },
  };
}

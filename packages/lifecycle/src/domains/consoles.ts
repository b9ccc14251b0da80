import type { CallContext } from "@virtbus/bus";
import { ConsoleFlag, type DomainConsoles, type Handlers, hasFlag, virtError } from "@virtbus/protocol";
import type { Domains } from "./domains.js";

export function consoleHandlers(domains: Domains): Handlers<typeof DomainConsoles, CallContext> {
  return {
    domainOpenConsole({ dom, alias, flags }, context) {
      const { guest, consoles } = domains.registry.get(dom).requireRun();
      const port = guest.console(alias);
      const holder = consoles.get(port.key);
      // Two readers would each get half of the output.
      if (holder?.writable) {
        if (!hasFlag(flags, ConsoleFlag.FORCE)) {
          throw virtError("OPERATION_FAILED", "Active console session exists for this domain");
        }
        holder.destroy(virtError("OPERATION_ABORTED", "another client took over the console"));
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
    },
  };
}

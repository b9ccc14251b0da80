import type { Logger } from "@virtbus/bus";
import {
  type Binding,
  bind,
  DomainPower,
  type DomainReply,
  hasFlag,
  isVirtError,
  messageOf,
  StartFlag,
} from "@virtbus/protocol";
import type { GatewayContext } from "../router.js";

const { domainCreateXML, domainCreateWithFlags, domainDestroyFlags } = DomainPower;
const starts = { domainCreateXML, domainCreateWithFlags };

/** Only the gateway knows when a client goes, so it honours --autodestroy. */
export function autodestroyBindings(log: Logger): Binding<GatewayContext>[] {
  function tied(flags: number, reply: DomainReply, { session, forward }: GatewayContext): DomainReply {
    if (!hasFlag(flags, StartFlag.AUTODESTROY)) return reply;
    const { dom } = reply;
    const { replica } = session.opened;
    session.onClose(async () => {
      try {
        await replica.current();
        // Another id means another run, which is not this client's.
        if (replica.get(dom).dom.id === dom.id) await forward(domainDestroyFlags, { dom, flags: 0 });
      } catch (error) {
        if (!isVirtError(error, "NO_DOMAIN"))
          log.warn(`autodestroy of '${dom.name}' failed: ${messageOf(error)}`);
      }
    });
    return reply;
  }

  return bind<typeof starts, GatewayContext>(starts, {
    domainCreateXML: async (request, context) =>
      tied(request.flags, await context.forward(domainCreateXML, request), context),
    domainCreateWithFlags: async (request, context) =>
      tied(request.flags, await context.forward(domainCreateWithFlags, request), context),
  });
}

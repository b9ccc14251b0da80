import { domainXml } from "@virtbus/conf";
import {
  type Binding,
  bind,
  type Call,
  DomainMigration,
  type Handlers,
  hasFlag,
  MigrateFlag,
  type MigrationEnd,
  migrate,
  OldMigration,
  param,
  type TypedParam,
  textParam,
  virtError,
  withText,
} from "@virtbus/protocol";
import { Refusal } from "../access/refusal.js";
import type { Destinations } from "../migration/destinations.js";
import type { GatewayContext } from "../router.js";

const {
  domainMigrateBegin3Params,
  domainMigratePrepare3Params,
  domainMigratePerform3Params,
  domainMigrateFinish3Params,
  domainMigrateConfirm3Params,
} = DomainMigration;
const tied = { domainMigratePrepare3Params, domainMigratePerform3Params, domainMigrateFinish3Params };

/** Only the gateway knows when a client goes. Both ends would give up by themselves, but later. */
function tiedHandlers(destinations: Destinations): Handlers<typeof tied, GatewayContext> {
  /** By session, what is to be called off if it ends now. */
  const open = new WeakMap<object, Map<string, () => Promise<unknown>>>();

  function callsOff({ session }: GatewayContext): Map<string, () => Promise<unknown>> {
    const known = open.get(session);
    if (known) return known;
    const calls = new Map<string, () => Promise<unknown>>();
    open.set(session, calls);
    // Nobody waits for these, since a client may close before it ends.
    session.onClose(async () => void Promise.allSettled([...calls.values()].map((call) => call())));
    return calls;
  }

  return {
    async domainMigratePrepare3Params(request, context) {
      const { session, forward } = context;
      // The XML is the caller's own, so this is as good as defining and starting any domain.
      const lacking = ["domain:write", "domain:start"].find((permission) => !session.may(permission));
      if (lacking) throw Refusal.lacking(session.caller, lacking, ", which taking in a migration needs");
      const reply = await forward(domainMigratePrepare3Params, request);
      const cancel = { ...request, cookie: reply.cookie, cancelled: true };
      callsOff(context).set(`prepared ${nameIn(request.params)}`, () =>
        forward(domainMigrateFinish3Params, cancel),
      );
      return reply;
    },

    async domainMigratePerform3Params(request, context) {
      const { dom, params, destination } = request;
      const flags = request.flags & ~MigrateFlag.PEER_TO_PEER;
      const source: MigrationEnd = {
        call(call, message) {
          const step: Call<object, object> = call;
          if (
            step === domainMigratePerform3Params &&
            "cookie" in message &&
            message.cookie instanceof Uint8Array
          ) {
            const cancel = { dom, params, flags, cookie: message.cookie, cancelled: true };
            callsOff(context).set(`performed ${dom.uuid}`, () =>
              context.forward(domainMigrateConfirm3Params, cancel),
            );
          }
          return context.forward(call, message);
        },
      };
      if (!hasFlag(request.flags, MigrateFlag.PEER_TO_PEER))
        return source.call(domainMigratePerform3Params, request);
      if (!destination)
        throw virtError("INVALID_ARG", "a peer-to-peer migration needs the URI of its destination");
      await using other = await destinations.open(destination, context);
      await migrate(source, other, { dom, params, flags });
      return { cookie: new Uint8Array() };
    },

    domainMigrateFinish3Params(request, context) {
      callsOff(context).delete(`prepared ${textParam(request.params, "destination_name")}`);
      return context.forward(domainMigrateFinish3Params, request);
    },
  };
}

function nameIn(params: TypedParam[]): string {
  return (
    textParam(params, "destination_name") ?? domainXml.parse(textParam(params, "destination_xml") ?? "").name
  );
}

interface OldArguments {
  xml?: string;
  name?: string;
  uri?: string;
  bandwidth?: bigint;
  flags: bigint;
}

function modern<Request extends OldArguments>(
  request: Request,
): Omit<Request, "flags"> & { params: TypedParam[]; flags: number } {
  const { xml, name, uri, bandwidth, flags } = request;
  const texts = Object.entries({ destination_xml: xml, destination_name: name, migrate_uri: uri });
  const params = texts.reduce(
    (all, [field, text]) => withText(all, field, text),
    bandwidth ? [param.ullong("bandwidth", bandwidth)] : [],
  );
  return { ...request, params, flags: Number(flags) };
}

export function migrationBindings(destinations: Destinations): Binding<GatewayContext>[] {
  const steps = tiedHandlers(destinations);
  return [
    ...bind(tied, steps),
    ...bind<typeof OldMigration, GatewayContext>(OldMigration, {
      domainMigrateBegin3: (request, { forward }) => forward(domainMigrateBegin3Params, modern(request)),
      domainMigratePrepare3: (request, context) =>
        steps.domainMigratePrepare3Params(modern(request), context),
      domainMigratePerform3: (request, context) =>
        steps.domainMigratePerform3Params(modern(request), context),
      domainMigrateFinish3: (request, context) => steps.domainMigrateFinish3Params(modern(request), context),
      domainMigrateConfirm3: (request, { forward }) => forward(domainMigrateConfirm3Params, modern(request)),
    }),
  ];
}

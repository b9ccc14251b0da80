import type { Duplex } from "node:stream";
import type { AuditTrail, Bus, CallSettings, Peer } from "@virtbus/bus";
import { type AnyCall, type Binding, type Call, checkFlags, services } from "@virtbus/protocol";
import { authorize } from "./access.js";
import { auditEntry, isAudited } from "./audit.js";
import { RESTART_PATIENCE_MS } from "./replica.js";
import type { Session } from "./session.js";

export interface Outcome {
  reply: object;
  stream?: Duplex;
}

export interface GatewayContext {
  session: Session;
  /** Sends a call on to the service that its declaration names. */
  forward<Request extends object, Reply extends object>(
    call: Call<Request, Reply>,
    request: NoInfer<Request>,
  ): Promise<Reply>;
}

const callsByName = new Map(
  Object.values(services).flatMap((service) => Object.values(service).map((call) => [call.name, call])),
);

/** The one path of every call: check it, answer it here or send it on, and audit it. */
export class Router {
  readonly #local: Map<AnyCall, Binding<GatewayContext>>;

  /** A binding for a call that another service serves stands in front of that service. */
  constructor(
    private readonly bus: Bus,
    private readonly audit: AuditTrail,
    bindings: Binding<GatewayContext>[],
  ) {
    this.#local = new Map(bindings.map((binding) => [binding.call, binding]));
    for (const call of callsByName.values()) {
      if (call.servedBy === "gateway" && !call.sameAs && !this.#local.has(call))
        throw new Error(`${call.name} has no handler`);
    }
  }

  async dispatch(session: Session, call: AnyCall, request: object): Promise<Outcome> {
    const modern = callsByName.get(call.sameAs ?? "");
    if (modern)
      return this.dispatch(session, modern, { ...modern.request.decode(new Uint8Array()), ...request });
    authorize(session, call, request);
    checkFlags(call, request);
    if (!isAudited(call)) return this.#perform(session, call, request);
    try {
      const outcome = await this.#perform(session, call, request);
      this.audit.record(auditEntry(session.caller, call, request, outcome));
      return outcome;
    } catch (error) {
      this.audit.record(auditEntry(session.caller, call, request, { error }));
      throw error;
    }
  }

  async #perform(session: Session, call: AnyCall, request: object): Promise<Outcome> {
    const forward: GatewayContext["forward"] = (onward, message) => {
      const { peer, settings } = this.#route(session, onward);
      return peer.call(onward, message, settings);
    };
    const local = this.#local.get(call);
    if (local) return { reply: await local.handle(request, { session, forward }) };
    if (!call.stream) return { reply: await forward(call, request) };
    const { peer, settings } = this.#route(session, call);
    return peer.open(call, request, settings);
  }

  #route(session: Session, call: AnyCall): { peer: Pick<Peer, "call" | "open">; settings: CallSettings } {
    const { replica } = session.opened;
    const settings = { caller: session.caller, patienceMs: RESTART_PATIENCE_MS };
    if (call.servedBy !== "hypervisor") return { peer: this.bus.peer(call.servedBy), settings };
    return {
      peer: replica.driver,
      settings: { ...settings, onPosition: (position) => replica.catchUp(position) },
    };
  }
}

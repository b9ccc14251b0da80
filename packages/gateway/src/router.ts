import type { Duplex } from "node:stream";
import type { AuditTrail, CallSettings } from "@virtbus/bus";
import { type AnyCall, type Binding, type Call, checkFlags, services } from "@virtbus/protocol";
import { authorize } from "./access/authorize.js";
import { visiblePart } from "./access/lists.js";
import { Refusal } from "./access/refusal.js";
import { isReadPermission } from "./access/roles.js";
import { withinScope } from "./access/scope.js";
import { isAudited } from "./audit.js";
import { Auditor } from "./auditor.js";
import { requireModestDocuments } from "./document-limits.js";
import type { Callee } from "./domain-view.js";
import { RESTART_PATIENCE_MS } from "./replica.js";
import type { Session } from "./session.js";

export interface Outcome {
  reply: object;
  stream?: Duplex;
}

export interface GatewayContext {
  session: Session;
  router: Router;
  /** Sends a call on to the service that its declaration names. A list comes back with only what the client may see. */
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
  readonly #auditor: Auditor;

  /** A binding for a call that another service serves stands in front of that service. */
  constructor(audit: AuditTrail, bindings: Binding<GatewayContext>[]) {
    this.#auditor = new Auditor(audit);
    this.#local = new Map(bindings.map((binding) => [binding.call, binding]));
    for (const call of callsByName.values()) {
      if (call.servedBy === "gateway" && !call.sameAs && !this.#local.has(call))
        throw new Error(`${call.name} has no handler`);
    }
  }

  /**
   * A refusal is ACCESS_DENIED, or OPERATION_DENIED on a read-only connection. An object that the
   * client may not see is not found, and an identity that has ended gets AUTH_FAILED.
   */
  async dispatch(session: Session, call: AnyCall, request: object): Promise<Outcome> {
    const modern = callsByName.get(call.sameAs ?? "");
    if (modern)
      return this.dispatch(session, modern, { ...modern.request.decode(new Uint8Array()), ...request });
    session.identity.check();
    let record: ReturnType<Auditor["begin"]> | undefined;
    try {
      const limited = authorize(session, call, request);
      checkFlags(call, request);
      if (isAudited(call)) record = this.#auditor.begin(session, call, request);
      const measuring = this.checkDocuments(session, call, request);
      if (measuring) await measuring;
      const perform = (): Promise<Outcome> => this.#perform(session, call, request);
      const outcome = await (limited.length === 0
        ? perform()
        : withinScope(
            { session, call, request, limited, replicas: session.opened.replicas, ask: this.#asker(session) },
            perform,
          ));
      record?.(outcome);
      return outcome;
    } catch (error) {
      if (error instanceof Refusal) record ??= this.#auditor.begin(session, call, request);
      record?.({ error });
      throw error;
    }
  }

  /** Refuses a request whose XML is past the limits, as `dispatch` does. */
  checkDocuments(session: Session, call: AnyCall, request: object): Promise<void> | undefined {
    return requireModestDocuments(call, request, session, this.#asker(session));
  }

  /** For what is no declared call: refuses, and audits that, unless `session.may` agrees. */
  require(
    session: Session,
    action: string,
    permission: string,
    object?: { name: string; uuid?: string },
  ): void {
    session.identity.check();
    if (session.may(permission, object)) return;
    const { caller } = session;
    const refusal = Refusal.lacking(caller, permission);
    const about = { kind: permission.split(":")[0], name: object?.name, uuid: object?.uuid };
    this.#auditor.refused({ caller, action, ...about, error: refusal.reason });
    throw refusal;
  }

  async #perform(session: Session, call: AnyCall, request: object): Promise<Outcome> {
    const ask = this.#asker(session);
    const forward: GatewayContext["forward"] = session.rights.unlimited
      ? ask
      : (onward, message) => visiblePart(session, onward, message, ask);
    const local = this.#local.get(call);
    if (local) return { reply: await local.handle(request, { session, forward, router: this }) };
    if (!call.stream) return { reply: await forward(call, request) };
    const { peer, settings } = this.#route(session, call);
    return peer.open(call, request, settings);
  }

  #asker(session: Session): GatewayContext["forward"] {
    return (call, request) => {
      const { peer, settings } = this.#route(session, call);
      return peer.call(call, request, settings);
    };
  }

  #route(session: Session, call: AnyCall): { peer: Callee; settings: CallSettings } {
    const { replica, service } = session.opened;
    const settings = {
      caller: session.caller,
      connection: session.line.connection,
      patienceMs: RESTART_PATIENCE_MS,
      errorIsFinal: !isReadPermission(call.permission),
    };
    return { peer: call.servedBy === "hypervisor" ? replica : service(call.servedBy), settings };
  }
}

import type { Duplex } from "node:stream";
import {
  type Binding,
  type BusReply,
  type Caller,
  checkFlags,
  codecOf,
  type Position,
  VirtError,
  virtError,
} from "@virtbus/protocol";
import type { Logger } from "pino";
import { callKind } from "./call-kind.js";
import { requireFresh } from "./request-age.js";
import { scheduler, sizeClass } from "./scheduler.js";
import { joinSideChannel } from "./side-channel.js";
import { BusStream } from "./stream.js";
import { PULSE_MS, type ServiceAddress, subjects } from "./subjects.js";
import type { Delivery, Transport } from "./transport.js";

const requests = codecOf("BusRequest");
const replies = codecOf("BusReply");
const WORKING = replies.encode({ working: true });

export interface CallContext {
  caller: Caller | undefined;
  /** The byte stream of a call that is declared with one. */
  stream(): Duplex;
}

export interface Offer {
  bindings: Binding<CallContext>[];
  /** The ErrorOrigin of this service's errors. */
  origin: number;
  /** The last change that the service has published. */
  position?(): Position;
  /** Its streams carry much, so their bytes go beside the bus where they can. */
  bulkStreams?: boolean;
}

/** Answers one service's calls. Every request gets a reply, whatever its handler does. */
export class Responder {
  readonly #bindings: Map<string, Binding<CallContext>>;
  readonly #working = new Set<Promise<void>>();
  readonly #subscriptions: (() => void)[];

  constructor(
    transports: Transport[],
    address: ServiceAddress,
    private readonly offer: Offer,
    private readonly log: Logger,
  ) {
    this.#bindings = new Map(
      offer.bindings.map((binding) => [subjects.call(address, binding.call.name), binding]),
    );
    this.#subscriptions = transports.map((transport) =>
      transport.subscribe(subjects.call(address, "*"), (delivery) => this.#accept(transport, delivery)),
    );
  }

  /** Takes no more calls, and finishes those that it has. */
  async close(): Promise<void> {
    for (const unsubscribe of this.#subscriptions) unsubscribe();
    await Promise.all(this.#working);
  }

  #accept(transport: Transport, { subject, payload, replyTo }: Delivery): void {
    if (!replyTo) return;
    // Each call has a timer of its own, so that the pulses of thousands do not all go out in one turn.
    const pulse = setInterval(() => transport.publish(replyTo, WORKING), PULSE_MS);
    const answered = this.#outcome(transport, subject, payload).then((outcome) => {
      clearInterval(pulse);
      this.#working.delete(answered);
      transport.publish(replyTo, replies.encode({ ...outcome, position: this.offer.position?.() }));
    });
    this.#working.add(answered);
  }

  async #outcome(transport: Transport, subject: string, payload: Uint8Array): Promise<BusReply> {
    let stream: BusStream | undefined;
    try {
      const binding = this.#bindings.get(subject);
      if (!binding) throw virtError("NO_SUPPORT", `vir${subject.slice(subject.lastIndexOf(".") + 1)}`);
      const { call } = binding;
      const envelope = requests.decode(payload);
      requireFresh(call.name, envelope);
      const request = call.request.decode(envelope.body);
      const missing = Object.entries(request).find(([, value]) => value === null);
      if (missing) throw virtError("INVALID_ARG", `${call.name} needs '${missing[0]}'`);
      checkFlags(call, request);
      if (call.stream && envelope.stream)
        stream = new BusStream(transport, envelope.stream, "server", envelope.streamBack);
      const socket =
        stream && this.offer.bulkStreams && envelope.sideChannel
          ? await joinSideChannel(envelope.sideChannel)
          : undefined;
      if (socket) stream?.carryOn(socket);
      // What services ask of each other is part of a call that has had its turn.
      if (envelope.connection !== undefined) {
        const kind = `${callKind(call, request)} ${sizeClass(payload.length)}`;
        await scheduler.turn({ flow: `calls of ${envelope.connection}`, kind, bytes: payload.length });
      }
      const reply = await binding.handle(request, {
        caller: envelope.caller,
        stream: () => {
          if (!stream) throw virtError("INVALID_ARG", `${call.name} needs a stream`);
          return stream;
        },
      });
      return { body: call.reply.encode(reply), aside: socket && true };
    } catch (thrown) {
      if (!(thrown instanceof VirtError))
        this.log.error({ err: thrown, subject }, "a call failed unexpectedly");
      stream?.destroy();
      const { code, origin, message } = VirtError.from(thrown);
      return { error: { code, origin: origin || this.offer.origin, message } };
    }
  }
}

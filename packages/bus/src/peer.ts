import type { Duplex } from "node:stream";
import {
  type BusRequest,
  type Call,
  type Caller,
  type Codec,
  type Position,
  VirtError,
} from "@virtbus/protocol";
import type { Requests } from "./requests.js";
import { SideChannelOffer } from "./side-channel.js";
import { BusStream } from "./stream.js";
import { type ServiceAddress, subjects } from "./subjects.js";
import type { Transport } from "./transport.js";

export interface CallSettings {
  /** On whose behalf the call is made. */
  caller?: Caller;
  /** Names the client's connection, so that the service can give each its share of time. */
  connection?: string;
  /**
   * The call is a client's change, which must not happen after its error. It has no deadline while
   * the service works on it, and is not begun once the caller may have given up.
   */
  errorIsFinal?: boolean;
  /** How long to wait for a service that is not there, such as one that is restarting. */
  patienceMs?: number;
  /** Is told the last change that the service had published, before the call returns or throws. */
  onPosition?(position: Position): void;
}

/** Long enough for a service to restart. */
export const PATIENT: Readonly<CallSettings> = { patienceMs: 5000 };

/** Another service, as its callers see it. */
export class Peer {
  constructor(
    readonly address: ServiceAddress,
    private readonly transport: Transport,
    private readonly requests: Requests,
  ) {}

  async call<Request extends object, Reply extends object>(
    call: Call<Request, Reply>,
    request: NoInfer<Request>,
    settings: CallSettings = {},
  ): Promise<Reply> {
    return (await this.#exchange(call, request, settings)).reply;
  }

  /** Makes a call that opens a byte stream. */
  async open<Request extends object, Reply extends object>(
    call: Call<Request, Reply>,
    request: NoInfer<Request>,
    settings: CallSettings = {},
  ): Promise<{ reply: Reply; stream: Duplex }> {
    const subject = subjects.inbox(this.address.host);
    const { host } = this.requests;
    const streamBack = host === this.address.host ? undefined : subjects.inbox(host);
    const stream = new BusStream(this.transport, subject, "caller", streamBack);
    try {
      using offer = new SideChannelOffer();
      const { reply, aside } = await this.#exchange(call, request, settings, {
        stream: subject,
        streamBack,
        sideChannel: offer.name,
      });
      if (aside) stream.carryOn(await offer.take());
      return { reply, stream };
    } catch (error) {
      stream.destroy();
      throw error;
    }
  }

  /** Returns the function that ends the subscription. */
  subscribe<Message>(topic: string, codec: Codec<Message>, listener: (message: Message) => void): () => void {
    const subject = subjects.topic(this.address, topic);
    return this.transport.subscribe(subject, ({ payload }) => listener(codec.decode(payload)));
  }

  async #exchange<Request extends object, Reply extends object>(
    call: Call<Request, Reply>,
    request: Request,
    { caller, connection, errorIsFinal, patienceMs = 0, onPosition }: CallSettings,
    streaming: Pick<BusRequest, "stream" | "streamBack" | "sideChannel"> = {},
  ): Promise<{ reply: Reply; aside?: boolean }> {
    const envelope = { body: call.request.encode(request), caller, connection, ...streaming };
    const { body, error, position, aside } = await this.requests.send(
      this.address,
      call,
      envelope,
      patienceMs,
      errorIsFinal,
    );
    if (position) onPosition?.(position);
    if (error) throw new VirtError(error.code, error.message, error.origin);
    return { reply: call.reply.decode(body ?? new Uint8Array()), aside };
  }
}

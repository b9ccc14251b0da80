import { Socket } from "node:net";
import { fileURLToPath } from "node:url";
import { virtError } from "@virtbus/protocol";
import { Descriptor } from "../descriptors.js";
import { spawnChild } from "../spawn.js";
import { receiveDescriptor, socketPair } from "../unix-socket.js";
import { type HelperReply, onMessage, sendMessage } from "./helper-messages.js";
import {
  type Arguments,
  descriptorOperations,
  type Executor,
  type OperationName,
  type Result,
} from "./operations.js";

/** The helper is beside this module both in the package and in the bundled command. */
const PROGRAM = fileURLToPath(new URL("./mount-helper.mjs", import.meta.url));
const IDLE_MS = 60_000;
const HELPER_THREADS = 32;

interface PendingCall {
  name: OperationName;
  resolve(result: never): void;
  reject(error: unknown): void;
}

/** One run of a helper. */
interface Connection {
  messages: Socket;
  descriptors: Descriptor;
  pending: Map<number, PendingCall>;
  openFiles: Set<unknown>;
}

/**
 * Carries out the operations on one network or FUSE mount in a process apart, which runs while it is needed.
 *
 * Threads would not do. A process with a file open on a dead FUSE mount hangs in every exec that it
 * starts, since each closes that file. It cannot exit either, and so keeps its locks and ports from its successor.
 */
export class HelperProcess implements Executor {
  #connection: Connection | undefined;
  #idleTimer: NodeJS.Timeout | undefined;
  #serial = 0;

  constructor(private readonly mountPoint: string) {}

  execute<Name extends OperationName>(name: Name, args: Arguments<Name>): Promise<Result<Name>> {
    const result = new Promise<Result<Name>>((resolve, reject) => {
      this.#connection ??= this.#start();
      const { messages, pending, openFiles } = this.#connection;
      const serial = ++this.#serial;
      sendMessage(messages.ref(), { serial, name, args });
      pending.set(serial, { name, resolve, reject });
      // The first argument of these two is the file's number.
      if (name === "open") openFiles.add(args[0]);
      if (name === "close") openFiles.delete(args[0]);
    });
    clearTimeout(this.#idleTimer);
    return result
      .catch((error: unknown) => {
        if (name === "open") this.#connection?.openFiles.delete(args[0]);
        throw error;
      })
      .finally(() => this.#restIfIdle());
  }

  #start(): Connection {
    const [messages, theirMessages] = socketPair();
    const [descriptors, theirDescriptors] = socketPair();
    using _messages = theirMessages;
    using _descriptors = theirDescriptors;
    const connection: Connection = {
      messages: new Socket({ fd: messages.fd }),
      descriptors,
      pending: new Map(),
      openFiles: new Set(),
    };
    connection.messages.on("error", () => {}).once("close", () => this.#ended(connection));
    onMessage<HelperReply>(connection.messages, (reply) => this.#receive(connection, reply));
    using nothing = Descriptor.open("/dev/null", "r+");
    // The mount point is only there to be seen in a list of processes.
    spawnChild(
      [process.execPath, PROGRAM, this.mountPoint],
      { UV_THREADPOOL_SIZE: String(HELPER_THREADS) },
      [nothing, nothing, nothing, theirMessages, theirDescriptors].map(({ fd }) => fd),
    );
    return connection;
  }

  #receive({ pending, descriptors }: Connection, { serial, result, error }: HelperReply): void {
    const call = pending.get(serial);
    pending.delete(serial);
    try {
      if (error) throw Object.assign(new Error(error.message), error);
      const sentDescriptor = call && call.name in descriptorOperations;
      call?.resolve((sentDescriptor ? receiveDescriptor(descriptors).fd : result) as never);
    } catch (failure) {
      call?.reject(failure);
    }
  }

  #ended(connection: Connection): void {
    if (this.#connection === connection) this.#connection = undefined;
    connection.descriptors[Symbol.dispose]();
    for (const { reject } of connection.pending.values())
      reject(virtError("SYSTEM_ERROR", `the helper for the file system at '${this.mountPoint}' has ended`));
  }

  #restIfIdle(): void {
    const connection = this.#connection;
    if (!connection || connection.pending.size > 0) return;
    connection.messages.unref();
    clearTimeout(this.#idleTimer);
    if (connection.openFiles.size > 0) return;
    const stop = (): void => {
      if (this.#connection === connection) this.#connection = undefined;
      connection.messages.destroy();
    };
    this.#idleTimer = setTimeout(stop, IDLE_MS).unref();
  }
}

/** The program that makes a service's calls on one network or FUSE mount. helper-process.ts says why. */

import { close } from "node:fs";
import { Socket } from "node:net";
import { sendDescriptor } from "../unix-socket.js";
import {
  DESCRIPTOR_FD,
  type HelperReply,
  type HelperRequest,
  MESSAGE_FD,
  onMessage,
  sendMessage,
} from "./helper-messages.js";
import { descriptorOperations, operations } from "./operations.js";

const service = new Socket({ fd: MESSAGE_FD });

async function answer({ serial, name, args }: HelperRequest): Promise<void> {
  const reply: HelperReply = { serial };
  try {
    reply.result = await Reflect.apply(operations[name], undefined, args);
    if (name in descriptorOperations) {
      // Descriptors and answers leave in the same order, which is how the service pairs them.
      sendDescriptor(DESCRIPTOR_FD, Buffer.of(0), Number(reply.result));
      close(Number(reply.result), () => {});
    }
  } catch (thrown) {
    const { message, code, syscall } = thrown as NodeJS.ErrnoException;
    reply.error = { message, code, syscall };
  }
  sendMessage(service, reply);
}

onMessage<HelperRequest>(service, (request) => void answer(request));
// Only SIGKILL withdraws the calls that still wait for the server, which nobody is left to answer for.
service.on("error", () => {}).once("close", () => process.kill(process.pid, "SIGKILL"));
// A stop of the whole unit reaches us while the service still has files to finish.
for (const signal of ["SIGTERM", "SIGINT", "SIGHUP"]) process.on(signal, () => {});

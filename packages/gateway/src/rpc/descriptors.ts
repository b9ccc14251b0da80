import type { Socket } from "node:net";
import {
  connectForOther,
  Descriptor,
  fromProcessRef,
  isAlive,
  sendWithDescriptor,
  systemError,
} from "@virtbus/host";
import { type DescriptorsReply, type ProcessFiles, type SocketReply, virtError } from "@virtbus/protocol";
import { encodePacket, type Header, PacketType, Status } from "./packet.js";

type Source = ProcessFiles | { socket: string };

/** Where the descriptors that go with a reply come from, if it is of that kind. */
export function descriptorsOf(reply: object): Source | undefined {
  const { descriptors, socket }: DescriptorsReply & SocketReply = reply;
  return socket === undefined ? descriptors : { socket };
}

function openFiles({ process, files }: ProcessFiles, opened: Descriptor[]): void {
  try {
    for (const file of files) opened.push(Descriptor.open(`/proc/${process.pid}/${file}`, "r"));
  } catch (error) {
    throw systemError(`Cannot open the files of process ${process.pid}`, error);
  }
  // Checked after opening, or the pid could change hands in between.
  if (!isAlive(fromProcessRef(process))) throw virtError("OPERATION_INVALID", "domain is not running");
}

/** Descriptors cannot cross the bus, so a driver names files or a socket, and they are opened here. */
export function replyWithDescriptors(socket: Socket, call: Header, source: Source): void {
  if ("encrypted" in socket)
    throw virtError("OPERATION_UNSUPPORTED", "descriptors can be passed only over a Unix socket");
  const opened: Descriptor[] = [];
  try {
    if ("socket" in source) opened.push(connectForOther(source.socket));
    else openFiles(source, opened);
    // The descriptors go around the socket's queue, and so would overtake what waits in it.
    if (socket.writableLength > 0)
      throw virtError("OPERATION_FAILED", "descriptors cannot be sent while earlier replies are unread");
    const header = { ...call, type: PacketType.REPLY_WITH_FDS, status: Status.OK };
    socket.write(encodePacket(header, (to) => to.uint32(opened.length)));
    try {
      for (const { fd } of opened) sendWithDescriptor(socket, Buffer.alloc(1), fd);
    } catch (error) {
      // The client waits for the rest, and would take anything else for it.
      socket.destroy();
      throw error;
    }
  } finally {
    for (const descriptor of opened) descriptor[Symbol.dispose]();
  }
}

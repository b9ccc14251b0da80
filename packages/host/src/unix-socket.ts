import { once } from "node:events";
import { chmodSync, chownSync, lstatSync, unlinkSync } from "node:fs";
import { connect, type Socket } from "node:net";
import { basename, dirname } from "node:path";
import koffi from "koffi";
import { Descriptor, O_PATH } from "./descriptors.js";
import { checked, hasCode, libc, systemError } from "./libc.js";

const message = koffi.struct({
  name: "void *",
  nameLength: "uint32_t",
  parts: koffi.pointer(koffi.struct({ base: "void *", length: "size_t" })),
  partCount: "size_t",
  control: "void *",
  controlLength: "size_t",
  flags: "int",
});

const socket = libc.func("int socket(int, int, int)");
const socketpair = libc.func("int socketpair(int, int, int, void *)");
const bind = libc.func("int bind(int, const void *, uint32_t)");
const connectSocket = libc.func("int connect(int, const void *, uint32_t)");
const listen = libc.func("int listen(int, int)");
const getsockopt = libc.func("int getsockopt(int, int, int, void *, _Inout_ uint32_t *)");
const setsockopt = libc.func("int setsockopt(int, int, int, const void *, uint32_t)");
const sendmsg = libc.func("sendmsg", "long", ["int", koffi.pointer(message), "int"]);

const recvmsg = libc.func("recvmsg", "long", ["int", koffi.pointer(message), "int"]);
const accept4 = libc.func("int accept4(int, void *, void *, int)");
const poll = libc.func("int poll(void *, unsigned long, int)");

const AF_UNIX = 1;
const SOCK_STREAM_CLOEXEC = 1 | 0o2000000;
const SOL_SOCKET = 1;
const SCM_RIGHTS = 1;
const SO_SNDBUF = 7;
const SO_PEERCRED = 17;
const SO_PEERGROUPS = 59;
const MSG_DONTWAIT = 0x40;
const MSG_NOSIGNAL = 0x4000;
const MSG_CMSG_CLOEXEC = 0x40000000;
const SOCK_CLOEXEC = 0o2000000;
const POLLIN = 1;

/** The longest path that fits in a socket address. */
export const MAX_SOCKET_PATH = 107;

export interface PeerCredentials {
  pid: number;
  uid: number;
  /** The primary group first. */
  gids: number[];
}

/** Reaches a socket through its directory's descriptor, so that the directory's path may be of any length. */
function viaDirectory<T>(path: string, use: (shortPath: string) => T): T {
  using directory = Descriptor.open(dirname(path), O_PATH);
  const shortPath = `${directory.path}/${basename(path)}`;
  if (Buffer.byteLength(shortPath) > MAX_SOCKET_PATH) throw new Error("File name too long");
  return use(shortPath);
}

/** A struct sockaddr_un. */
export function unixAddress(path: string): Buffer {
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH) throw new Error("File name too long");
  return Buffer.concat([Buffer.from(Uint16Array.of(AF_UNIX).buffer), Buffer.from(`${path}\0`)]);
}

function atAddress(path: string, use: (address: Buffer) => void): void {
  viaDirectory(path, (shortPath) => use(unixAddress(shortPath)));
}

export function unixSocket(flags = 0): Descriptor {
  return new Descriptor(checked("socket", socket(AF_UNIX, SOCK_STREAM_CLOEXEC | flags, 0)));
}

/** Two sockets that are connected to each other. */
export function socketPair(): [Descriptor, Descriptor] {
  const fds = new Int32Array(2);
  checked("socketpair", socketpair(AF_UNIX, SOCK_STREAM_CLOEXEC, 0, fds));
  const [one = -1, other = -1] = fds;
  return [new Descriptor(one), new Descriptor(other)];
}

/** A connection that nothing here reads from, for another process to have. The listener must have room for it. */
export function connectForOther(path: string): Descriptor {
  const connection = unixSocket();
  try {
    atAddress(path, (address) => checked("connect", connectSocket(connection.fd, address, address.length)));
    return connection;
  } catch (error) {
    connection[Symbol.dispose]();
    throw systemError(`Cannot connect to '${path}'`, error);
  }
}

/** A listening socket. Nobody can connect before it has its mode and group. It replaces a stale socket only. */
export function listenOn(path: string, mode: number, gid?: number): Descriptor {
  const listener = unixSocket();
  try {
    if (lstatSync(path, { throwIfNoEntry: false })?.isSocket()) unlinkSync(path);
    atAddress(path, (address) => checked("bind", bind(listener.fd, address, address.length)));
    if (gid !== undefined) chownSync(path, -1, gid);
    chmodSync(path, mode);
    checked("listen", listen(listener.fd, 1024));
    return listener;
  } catch (error) {
    listener[Symbol.dispose]();
    throw systemError(`Cannot listen on '${path}'`, error);
  }
}

export async function connectTo(path: string): Promise<Socket> {
  const connection = viaDirectory(path, (shortPath) => connect(shortPath));
  await once(connection, "connect");
  return connection;
}

/** Whether something accepts connections there. */
export async function isListening(path: string): Promise<boolean> {
  try {
    (await connectTo(path)).destroy();
    return true;
  } catch (error) {
    if (hasCode(error, "ENOENT", "ECONNREFUSED")) return false;
    throw systemError(`Cannot check the socket '${path}'`, error);
  }
}

/** Node has no public way to a socket's descriptor. */
export function descriptorOf(connection: Socket): number {
  const fd: unknown = Reflect.get(connection, "_handle")?.fd;
  if (typeof fd !== "number" || fd < 0) throw new Error("the socket is closed");
  return fd;
}

function socketOption(connection: Socket, option: number, words: number): number[] {
  const value = new Uint32Array(words);
  const length = [value.byteLength];
  checked("getsockopt", getsockopt(descriptorOf(connection), SOL_SOCKET, option, value, length));
  return [...value.subarray(0, Number(length[0]) / 4)];
}

export function peerCredentials(connection: Socket): PeerCredentials {
  const [pid = 0, uid = -1, gid = -1] = socketOption(connection, SO_PEERCRED, 3);
  return { pid, uid, gids: [gid, ...socketOption(connection, SO_PEERGROUPS, 65536)] };
}

/** struct cmsghdr of a 64-bit Linux: a size_t length, the level and the type, then the descriptor. */
const CONTROL_BYTES = 24;

function messageHeader(data: Buffer, control: ArrayBuffer): object {
  return {
    name: null,
    nameLength: 0,
    parts: { base: data, length: data.length },
    partCount: 1,
    control: Buffer.from(control),
    controlLength: control.byteLength,
    flags: 0,
  };
}

/** Sends the start of `data` with a copy of `fd` attached, and returns how many bytes went. */
export function sendDescriptor(connection: number, data: Buffer, fd: number): number {
  const control = new ArrayBuffer(CONTROL_BYTES);
  new BigUint64Array(control, 0, 1).set([20n]);
  new Int32Array(control, 8).set([SOL_SOCKET, SCM_RIGHTS, fd]);
  return checked("sendmsg", sendmsg(connection, messageHeader(data, control), MSG_NOSIGNAL));
}

/** Writes `data` with a copy of `fd` attached. */
export function sendWithDescriptor(connection: Socket, data: Buffer, fd: number): void {
  if (connection.writableLength > 0) throw new Error("the peer is not reading");
  const sent = sendDescriptor(descriptorOf(connection), data, fd);
  if (sent < data.length) connection.write(data.subarray(sent));
}

/** The client that has already connected. It never waits. */
export function acceptConnection(listener: Descriptor): Descriptor {
  if (poll(Int32Array.of(listener.fd, POLLIN), 1, 0) < 1) throw new Error("nobody has connected");
  return new Descriptor(checked("accept4", accept4(listener.fd, null, null, SOCK_CLOEXEC)));
}

/** The descriptor that a client of `listener` has already sent. It never waits. */
export function acceptDescriptor(listener: Descriptor): Descriptor {
  using connection = acceptConnection(listener);
  return receiveDescriptor(connection);
}

/** The next descriptor that has been sent on a connection. It never waits. */
export function receiveDescriptor(connection: Descriptor): Descriptor {
  const control = new ArrayBuffer(CONTROL_BYTES);
  checked(
    "recvmsg",
    recvmsg(connection.fd, messageHeader(Buffer.alloc(4096), control), MSG_DONTWAIT | MSG_CMSG_CLOEXEC),
  );
  const [, type, fd] = new Int32Array(control, 8);
  if (type !== SCM_RIGHTS || fd === undefined) throw new Error("no descriptor was sent");
  return new Descriptor(fd);
}

/** Lets more be written before the reader has to run, as far as the host's net.core.wmem_max allows. */
export function widenSendBuffer(connection: Socket, bytes: number): void {
  if (!connection.destroyed)
    setsockopt(descriptorOf(connection), SOL_SOCKET, SO_SNDBUF, Int32Array.of(bytes), 4);
}

const [IPPROTO_TCP, TCP_USER_TIMEOUT] = [6, 18];

/** Has the kernel end a TCP connection that makes no progress for this long, whoever holds its descriptor then. */
export function limitStall(connection: Socket, ms: number): void {
  connection.setKeepAlive(true, ms / 3);
  checked(
    "setsockopt",
    setsockopt(descriptorOf(connection), IPPROTO_TCP, TCP_USER_TIMEOUT, Int32Array.of(ms), 4),
  );
}

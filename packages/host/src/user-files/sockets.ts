/** Unix sockets at users' paths. Each step that looks at the path runs in the thread pool. */

import { constants } from "node:fs";
import { chmod, lstat, open, unlink } from "node:fs/promises";
import { basename, dirname } from "node:path";
import { type Descriptor, O_PATH, setBlocking } from "../descriptors.js";
import { callInPool, checked, ifMissing, libc } from "../libc.js";
import { unixAddress, unixSocket } from "../unix-socket.js";

const bind = libc.func("int bind(int, const void *, uint32_t)");
const connect = libc.func("int connect(int, const void *, uint32_t)");
const listen = libc.func("int listen(int, int)");

/** Makes a socket for `prepare`, whose address goes through the folder's descriptor and so fits any path. */
async function socketAt(
  path: string,
  prepare: (socket: Descriptor, address: Buffer) => Promise<unknown>,
): Promise<number> {
  await using folder = await open(dirname(path), O_PATH);
  const address = unixAddress(`/proc/self/fd/${folder.fd}/${basename(path)}`);
  const socket = unixSocket(constants.O_NONBLOCK);
  try {
    await prepare(socket, address);
    setBlocking(socket.fd);
    return socket.fd;
  } catch (error) {
    socket[Symbol.dispose]();
    throw error;
  }
}

/** Nobody can connect before the socket has its mode. It replaces another socket, and no other kind of file. */
export function listenSocket(path: string, mode: number): Promise<number> {
  return socketAt(path, async ({ fd }, address) => {
    if ((await lstat(path).catch(ifMissing))?.isSocket()) await unlink(path);
    await callInPool("bind", bind, fd, address, address.length);
    await chmod(path, mode);
    checked("listen", listen(fd, 1024));
  });
}

export function connectSocket(path: string): Promise<number> {
  return socketAt(path, ({ fd }, address) => callInPool("connect", connect, fd, address, address.length));
}

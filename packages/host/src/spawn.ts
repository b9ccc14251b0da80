import { Descriptor } from "./descriptors.js";
import { checked, errnoError, libc, systemError } from "./libc.js";
import { identify, WatchedProcess } from "./process.js";

const fcntl = libc.func("int fcntl(int, int, long)");
const waitpid = libc.func("int waitpid(int, void *, int)");
const sigemptyset = libc.func("int sigemptyset(void *)");
const sigfillset = libc.func("int sigfillset(void *)");
const posixSpawn = libc.func(
  "int posix_spawn(_Out_ int *, const char *, void *, void *, const char **, const char **)",
);
const actions = {
  init: libc.func("int posix_spawn_file_actions_init(void *)"),
  dup2: libc.func("int posix_spawn_file_actions_adddup2(void *, int, int)"),
  chdir: libc.func("int posix_spawn_file_actions_addchdir_np(void *, const char *)"),
  destroy: libc.func("int posix_spawn_file_actions_destroy(void *)"),
};
const attributes = {
  init: libc.func("int posix_spawnattr_init(void *)"),
  flags: libc.func("int posix_spawnattr_setflags(void *, short)"),
  mask: libc.func("int posix_spawnattr_setsigmask(void *, const void *)"),
  defaults: libc.func("int posix_spawnattr_setsigdefault(void *, const void *)"),
};

const F_DUPFD_CLOEXEC = 1030;
const WNOHANG = 1;
/** Default signal handlers, our signal mask, and a session of its own. */
const SPAWN_FLAGS = 0x04 | 0x08 | 0x80;

/** Room for any of the C library's opaque structures here. */
const opaque = (): Buffer => Buffer.alloc(512);

function spawnAttributes(): Buffer {
  const [result, none, all] = [opaque(), opaque(), opaque()];
  sigemptyset(none);
  sigfillset(all);
  attributes.init(result);
  attributes.flags(result, SPAWN_FLAGS);
  attributes.mask(result, none);
  attributes.defaults(result, all);
  return result;
}

/**
 * Starts a program that outlives us. `fds` become its descriptors from 0 on. Undefined if it has
 * already ended. Node's own spawn forks, which stops every client for 10 ms and more as the heap grows.
 */
export function spawnDetached(
  argv: string[],
  env: Record<string, string>,
  fds: number[],
): WatchedProcess | undefined {
  const plan = opaque();
  const copies: Descriptor[] = [];
  const pid = [0];
  actions.init(plan);
  try {
    // Copies above the numbers that they will get, so that placing one cannot overwrite another.
    for (const fd of fds)
      copies.push(new Descriptor(checked("fcntl", fcntl(fd, F_DUPFD_CLOEXEC, fds.length))));
    for (const [number, copy] of copies.entries()) actions.dup2(plan, copy.fd, number);
    actions.chdir(plan, "/");
    const variables = Object.entries(env).map(([name, value]) => `${name}=${value}`);
    const errno = posixSpawn(pid, argv[0], plan, spawnAttributes(), [...argv, null], [...variables, null]);
    if (errno !== 0) throw systemError(`Cannot run '${argv[0]}'`, errnoError("posix_spawn", errno));
  } finally {
    actions.destroy(plan);
    for (const copy of copies) copy[Symbol.dispose]();
  }
  const identity = identify(pid[0] ?? 0);
  const watched = identity && WatchedProcess.of(identity);
  const reap = (): void => void waitpid(pid[0], null, WNOHANG);
  if (watched) void watched.exited.then(reap);
  else reap();
  return watched;
}

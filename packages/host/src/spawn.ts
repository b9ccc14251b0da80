import { type Descriptor, duplicate } from "./descriptors.js";
import { checked, errnoError, libc, systemError } from "./libc.js";
import { identify, WatchedProcess } from "./process.js";

const prctl = libc.func("int prctl(int, long, long, long, long)");
const waitpid = libc.func("int waitpid(int, _Out_ int *, int)");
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

const PR_SET_CHILD_SUBREAPER = 36;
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

export interface Child {
  pid: number;
  /** Undefined if it has already ended. */
  watched: WatchedProcess | undefined;
  /** Its exit code, or 128 and the signal that ended it. */
  status: Promise<number>;
}

/** How a child that has ended did so. `signal` is 0 if it exited by itself. */
export function collectChild(pid: number): { code: number; signal: number } {
  const status = [0];
  waitpid(pid, status, WNOHANG);
  const [word = 0] = status;
  return { code: word >> 8, signal: word & 0x7f };
}

function reap(pid: number): number {
  const { code, signal } = collectChild(pid);
  return signal ? 128 + signal : code;
}

/** What our children leave behind becomes our child, so that we learn how it ends. */
export function adoptOrphans(): void {
  checked("prctl", prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0));
}

/**
 * Starts a program in a session of its own, so that it can outlive us. `fds` become its descriptors
 * from 0 on. Node's own spawn forks, which stops every client for 10 ms and more as the heap grows.
 */
export function spawnChild(argv: string[], env: Record<string, string>, fds: number[]): Child {
  const plan = opaque();
  const copies: Descriptor[] = [];
  const result = [0];
  actions.init(plan);
  try {
    // Copies above the numbers that they will get, so that placing one cannot overwrite another.
    for (const fd of fds) copies.push(duplicate(fd, fds.length));
    for (const [number, copy] of copies.entries()) actions.dup2(plan, copy.fd, number);
    actions.chdir(plan, "/");
    const variables = Object.entries(env).map(([name, value]) => `${name}=${value}`);
    const errno = posixSpawn(result, argv[0], plan, spawnAttributes(), [...argv, null], [...variables, null]);
    if (errno !== 0) throw systemError(`Cannot run '${argv[0]}'`, errnoError("posix_spawn", errno));
  } finally {
    actions.destroy(plan);
    for (const copy of copies) copy[Symbol.dispose]();
  }
  const [pid = 0] = result;
  const identity = identify(pid);
  const watched = identity && WatchedProcess.of(identity);
  return { pid, watched, status: Promise.resolve(watched?.exited).then(() => reap(pid)) };
}

/** Starts a program that nobody waits for. Undefined if it has already ended. */
export function spawnDetached(
  argv: string[],
  env: Record<string, string>,
  fds: number[],
): WatchedProcess | undefined {
  return spawnChild(argv, env, fds).watched;
}

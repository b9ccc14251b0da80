// biome-ignore lint/style/noRestrictedImports: the supervisor runs apart, and gets only paths whose mounts have just answered
import { constants, readFileSync, writeFileSync, writeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import {
  acceptDescriptor,
  Cgroup,
  collectChild,
  Descriptor,
  identify,
  // biome-ignore lint/style/noRestrictedImports: the supervisor runs apart, and gets only paths whose mounts have just answered
  listenOn,
  Pty,
  Rollback,
  runToEnd,
  WatchedProcess,
} from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import { refreshMeminfo } from "../meminfo.js";
import { type Created, type Order, STAGE, staged } from "../plan/order.js";
import { RUNC_ID, RunFolder } from "../run-folder.js";
import { initUser } from "./accounts.js";
import { ConsoleRelay } from "./console-relay.js";
import { Stage } from "./stage.js";

const MEMINFO_INTERVAL_MS = 1000;
/** How long the consoles stay open after the end, for a client to read the last of the output. */
const FAREWELL_MS = 200;
const CONSOLE_SOCKET = "console.sock";

const log = { warn: ({ err }: { err: unknown }, message: string) => console.error(message, err) };

/** Both ends are held, so the pipe keeps what is written while logd is away. When it is full, more is dropped. */
const openLog = (pipe: string): Descriptor => Descriptor.open(pipe, constants.O_RDWR | constants.O_NONBLOCK);

/** runc's reason, with the container's own names for what it calls by their places on the stage. */
function reasonIn(output: string, { mounts }: Order): string {
  const last = output.trim().split("\n").at(-1) ?? "";
  const quoted = last.match(/msg=(".*")/)?.[1];
  return (quoted?.slice(1, -1).replace(/\\(["\\])/g, "$1") ?? last)
    .replace(
      /^runc create failed: (unable to start container process: )?(error during container init: )?/,
      "",
    )
    .replace(/ \(via [^)]*\)/g, "")
    .replaceAll(`${staged("root")}/`, "/")
    .replace(new RegExp(`${STAGE}/(\\d+)`, "g"), (name, index: string) => {
      const mount = mounts[Number(index)];
      return mount ? (mount.kind === "ram" ? "ram" : mount.source) : name;
    });
}

/** Returns init's pid, and the master of its first console. */
async function runRunc(
  order: Order,
  stage: Stage,
  signal: AbortSignal,
): Promise<{ pid: number; first: Pty }> {
  const folder = new RunFolder(order.folder);
  const init = order.spec.process;
  await stage.requireFolder(init.cwd, "Unable to change to the init directory");
  const user = await initUser(stage, order);
  // runc would let another user keep them until init is run.
  const none = user.uid === 0 ? {} : { effective: [], permitted: [] };
  const spec = { ...order.spec, process: { ...init, user, capabilities: { ...init.capabilities, ...none } } };
  // After a wait for storage, the folder may be that of a later start.
  signal.throwIfAborted();
  writeFileSync(folder.config, JSON.stringify(spec, undefined, 2), { mode: 0o600 });
  using listener = listenOn(stage.path(CONSOLE_SOCKET), 0o600);
  const [program = "", ...args] = [
    ...[...order.runtime, "--root", folder.runcState, "create", "--bundle", folder.path],
    ...["--pid-file", folder.pidFile, "--console-socket", staged(CONSOLE_SOCKET), RUNC_ID],
  ];
  const { status, stderr } = await stage.visit(() => runToEnd(program, args, { env: order.env, signal }));
  if (status !== 0)
    throw virtError(
      "INTERNAL_ERROR",
      `guest failed to start: ${reasonIn(stderr, order) || `runc exited with ${status}`}`,
    );
  return { pid: Number(readFileSync(folder.pidFile, "utf8")), first: new Pty(acceptDescriptor(listener)) };
}

/** Stays with a container until its init ends. */
async function supervise(order: Order, pid: number, relays: ConsoleRelay[], own: Descriptor): Promise<void> {
  const [folder, cgroup] = [new RunFolder(order.folder), new Cgroup(order.spec.linux.cgroupsPath)];
  // A container that is stuck on storage outlives its run, whose folder goes to the next.
  const hasFolder = (): boolean => folder.cgroup()?.path === cgroup.path;
  let meminfo: string | undefined;
  const refresher = setInterval(() => {
    if (hasFolder()) meminfo = refreshMeminfo(folder.meminfo, cgroup, meminfo);
  }, MEMINFO_INTERVAL_MS);
  const identity = identify(pid);
  await (identity && WatchedProcess.of(identity))?.exited;
  clearInterval(refresher);
  const end = collectChild(pid);
  for (const relay of relays) relay.drain();
  const words = end.signal ? `was ended by signal ${end.signal}` : `exited with status ${end.code}`;
  // The log's pipe may be full, and the folder gone with a start that failed.
  await Promise.allSettled(
    [async () => writeSync(own.fd, `init ${words}\n`), async () => hasFolder() && folder.recordEnd(end)].map(
      (step) => step(),
    ),
  );
  await sleep(FAREWELL_MS);
}

/** Makes a container whose init waits to be let through. After a failure, the driver removes what runc left. */
export async function createContainer(order: Order, signal: AbortSignal): Promise<Created> {
  await using undo = new Rollback(log);
  const kept = <T extends Disposable>(thing: T): T => {
    undo.add(() => thing[Symbol.dispose]());
    return thing;
  };
  const own = kept(openLog(order.log));
  using stage = new Stage(order, signal);
  await stage.build();
  const { pid, first } = await runRunc(order, stage, signal);
  kept(first);
  const relays = Array.from({ length: order.consoles }, (_, index) => {
    const inside = index === 0 ? first : kept(Pty.open(stage.path("dev/pts/ptmx")));
    const pipe = order.consoleLogs[index];
    return kept(new ConsoleRelay(inside, kept(Pty.open()), pipe ? kept(openLog(pipe)) : undefined));
  });
  void supervise(order, pid, relays, own).finally(undo.keep());
  return { pid, terminals: relays.map(({ path }) => path) };
}

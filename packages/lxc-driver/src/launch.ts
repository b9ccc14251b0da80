import { hostname, machine } from "node:os";
import type { DomainDefinition } from "@virtbus/conf";
import {
  Cgroup,
  hasCgroups,
  identify,
  isPrivileged,
  Namespace,
  procFile,
  requireProgram,
  run,
  unlessAborted,
  WatchedProcess,
} from "@virtbus/host";
import { cgroupPath, type Launch, type RunLogs, TOKEN_VARIABLE, together } from "@virtbus/lifecycle";
import { type LogOutput, LogSource, virtError } from "@virtbus/protocol";
import { Container } from "./container/container.js";
import { assignLiveNames } from "./defaults.js";
import { givenNodes } from "./host-devices.js";
import { surveyHostPaths, whileResponsive } from "./host-paths.js";
import { guestLinkName, linkCommands } from "./plan/links.js";
import { planContainer } from "./plan/plan.js";
import type { RunFolder } from "./run-folder.js";
import type { Supervisors } from "./supervisor/supervisors.js";
import type { MountedVolumes } from "./volumes.js";

export interface LaunchSite {
  folder: RunFolder;
  logs: RunLogs;
  supervisors: Supervisors;
  volumes: MountedVolumes;
}

/** In a user namespace of its own a container can have every capability, and otherwise only ours. */
function availableCapabilities({ idMap }: DomainDefinition): bigint {
  if (idMap) return (2n << BigInt(procFile("sys/kernel/cap_last_cap") ?? 0)) - 1n;
  return BigInt(`0x${procFile("self/status")?.match(/^CapBnd:\s*(\w+)/m)?.[1] ?? 0}`);
}

function runtimeCommand({ os, devices }: DomainDefinition): string[] {
  const runc = requireProgram(devices.emulator ?? "runc");
  return os.type.arch === machine() ? [runc] : [requireProgram("setarch"), os.type.arch ?? "", runc];
}

/** The first console goes to the domain's serial log, and any to the file that it names. */
function consoleOutputs({ devices }: DomainDefinition): (LogOutput | undefined)[] {
  return (devices.consoles.length > 0 ? devices.consoles : [{ log: undefined }]).map(({ log }, index) => {
    const files = log ? [{ path: log.file, append: log.append ?? false }] : [];
    return index === 0 ? { source: LogSource.SERIAL, files } : log && { files };
  });
}

async function moveLinks({ definition, links = [] }: Launch, network: Namespace): Promise<void> {
  const { interfaces } = definition.devices;
  const batch = (lines: string[]): Promise<string> =>
    run("ip", ["-batch", "-"], { input: `${lines.join("\n")}\n` });
  const moves = interfaces.map((nic, index) => {
    const link = links[index];
    if (!link)
      throw virtError(
        "OPERATION_FAILED",
        "network-driver made no link for a container. Restart it from this release",
      );
    return `link set dev ${link} netns ${network.path} name ${guestLinkName(nic)}`;
  });
  await batch(moves);
  await network.visit(() => batch(["link set dev lo up", ...interfaces.flatMap(linkCommands)]));
}

/** Makes a container whose init has not begun. What it leaves behind on failure is for `release`. */
export async function launchContainer(
  launch: Launch,
  { folder, logs, supervisors, volumes }: LaunchSite,
): Promise<Container> {
  const { identity, definition, signal } = launch;
  if (!isPrivileged())
    throw virtError("OPERATION_DENIED", "only a virtbus that runs as root can start containers");
  if (!hasCgroups())
    throw virtError(
      "OPERATION_UNSUPPORTED",
      "containers need cgroups, and none are mounted at /sys/fs/cgroup",
    );
  assignLiveNames(definition);
  const withPaths = await volumes.acquire(definition, signal);
  const [paths, nodes] = await unlessAborted(
    Promise.all([surveyHostPaths(withPaths), givenNodes(definition)]),
    signal,
  );
  const supervisor = supervisors.of(paths.remoteMounts);
  const cgroup = new Cgroup(cgroupPath(definition, identity.token));
  const runtime = runtimeCommand(definition);
  folder.create({ cgroup: cgroup.path, supervisor: supervisor.hold(identity.token) });

  const hasLinks = definition.devices.interfaces.length > 0;
  // Moving a link takes half as long as runc does, so the two go side by side. A mapped root must own
  // its network namespace, though, and only runc can make one so.
  using early = hasLinks && !definition.idMap ? Namespace.create("net") : undefined;
  const plan = planContainer(withPaths, {
    cgroup: cgroup.path,
    network: early?.path,
    nodes,
    capabilities: availableCapabilities(definition),
  });
  const outputs = consoleOutputs(definition);
  const [log = "", ...pipes] = await unlessAborted(
    logs.open(
      identity,
      [{ source: LogSource.PROCESS, files: [] }, ...outputs.filter((output) => output !== undefined)],
      `starting up on ${hostname()} in cgroup ${cgroup.path}\n${JSON.stringify(plan.spec.process.args)}`,
    ),
    signal,
  );
  const order = {
    ...plan,
    ...{ folder: folder.path, runtime, env: { [TOKEN_VARIABLE]: identity.token } },
    ...{ log, consoleLogs: outputs.map((output) => (output && pipes.shift()) ?? null) },
  };
  const [{ pid, terminals }] = await together([
    whileResponsive(paths, signal, (watched) => supervisor.create(order, watched)),
    early && moveLinks(launch, early),
  ]);
  if (hasLinks && !early) {
    using network = Namespace.of(pid, "net");
    await moveLinks(launch, network);
  }
  for (const [index, device] of definition.devices.consoles.entries()) {
    device.tty = terminals[index];
    device.source = { path: terminals[index] };
  }

  const found = identify(pid);
  const init = found && WatchedProcess.of(found);
  if (!found || !init)
    throw virtError("INTERNAL_ERROR", "guest failed to start: its first process ended before init could run");
  const container = new Container(definition, init, folder, cgroup, false, {});
  try {
    await volumes.bind(found);
    await container.setLimits(definition);
    return container;
  } catch (error) {
    container.detach();
    throw error;
  }
}

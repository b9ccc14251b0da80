import {
  blockTunables,
  type DomainDefinition,
  deviceNode,
  filesystemSource,
  type Limits,
  memoryTunables,
  schedulerTunables,
  sourcePath,
} from "@virtbus/conf";

export interface AuditNote {
  action: string;
  detail: string;
}

function note(action: string, facts: Record<string, string | number | boolean | undefined>): AuditNote {
  const known = Object.entries(facts).filter(([, value]) => value !== undefined);
  return { action, detail: known.map(([name, value]) => `${name}=${JSON.stringify(value)}`).join(" ") };
}

export function limitNotes(limits: Limits): AuditNote[] {
  return Object.entries({ memory: memoryTunables, cpu: schedulerTunables, blkio: blockTunables }).flatMap(
    ([kind, tunables]) => {
      const set = tunables.read(limits).flatMap(({ field, value }) => {
        const given = value.text ?? Number(value.uint ?? value.ullong ?? value.llong);
        return given && given !== Number.MAX_SAFE_INTEGER ? [[field, given]] : [];
      });
      return set.length > 0 ? note("resource", { kind, ...Object.fromEntries(set) }) : [];
    },
  );
}

/** What of the host a container was given, that it started, and which process is its init. */
export function startNotes(
  definition: DomainDefinition,
  limits: Limits,
  run: { pid: number; pidNamespace?: number; cgroup: string },
): AuditNote[] {
  const { os, devices } = definition;
  const { filesystems = [], hostDevices = [], disks, interfaces, consoles } = devices;
  const resources = [
    ...filesystems.map((one) => ({
      kind: "filesystem",
      type: one.type,
      source: filesystemSource(one) ?? one.source.volume,
      pool: one.source.pool,
      target: one.target,
      readonly: one.readonly,
    })),
    ...disks.map((disk) => ({
      kind: "disk",
      source: sourcePath(disk),
      readonly: disk.readonly || undefined,
    })),
    ...hostDevices.map((device) => ({
      kind: "hostdev",
      source: deviceNode(device),
      readonly: device.readonly,
    })),
    ...interfaces.map(({ mac, target, source }) => ({
      kind: "net",
      mac,
      link: target?.dev,
      network: source?.network,
    })),
    ...consoles.map(({ tty }) => ({ kind: "console", tty })),
    { kind: "cgroup", path: run.cgroup },
  ];
  return [
    ...resources.map((facts) => note("resource", facts)),
    ...limitNotes(limits),
    note("start", { pid: run.pid }),
    note("init", { path: os.init, pid: run.pid, pidns: run.pidNamespace }),
  ];
}

/** The options that put a device on the command line, as commands to a QEMU that runs. */
import { virtError } from "@virtbus/protocol";
import type { Properties, Step } from "../command-line/command.js";
import type { Monitor } from "../qmp/monitor.js";

/** Memory may have to be allocated, or given back. */
const SLOW_MS = 240_000;

const inet = (host: unknown, port: unknown): Properties => ({
  type: "inet",
  data: { host: host ?? "", port: port ?? "0" },
});

/** The monitor spells a character device's options differently. */
function chardev({ head: type, properties: { id, logfile, logappend, ...given } }: Step): Properties {
  const { fd, path, host, port, name, ...rest } = given;
  const own = (): Properties => {
    switch (type) {
      case "socket": {
        const local = fd ? { type: "fd", data: { str: fd } } : { type: "unix", data: { path } };
        return { addr: (fd ?? path) ? local : inet(host, port), ...rest };
      }
      case "udp":
        return { remote: inet(host, port), local: inet(rest.localaddr, rest.localport) };
      case "file":
        return { out: path };
      case "spicevmc":
        return { type: name };
      case "spiceport":
        return { fqdn: name };
      default:
        return { device: path, ...rest };
    }
  };
  return { id, backend: { type, data: { ...own(), logfile, logappend } } };
}

const COMMANDS: Record<string, { add: string; remove?: string; translate?(step: Step): Properties }> = {
  "-device": { add: "device_add" },
  "-object": { add: "object-add", remove: "object-del" },
  "-blockdev": { add: "blockdev-add", remove: "blockdev-del" },
  "-netdev": { add: "netdev_add", remove: "netdev_del" },
  "-chardev": { add: "chardev-add", remove: "chardev-remove", translate: chardev },
  "-action": { add: "set-action" },
};

export async function applySteps(monitor: Monitor, steps: Step[]): Promise<void> {
  for (const step of steps) {
    const command = COMMANDS[step.flag];
    if (!command) throw virtError("OPERATION_UNSUPPORTED", `a running QEMU does not take ${step.flag}`);
    await monitor.execute(command.add, command.translate?.(step) ?? step.properties, { timeoutMs: SLOW_MS });
  }
}

/** Removes what stood behind a device that is gone. Each part may never have been made. */
export async function undoSteps(monitor: Monitor, steps: Step[]): Promise<void> {
  for (const { flag, properties } of steps.toReversed()) {
    const remove = COMMANDS[flag]?.remove;
    const key = flag === "-blockdev" ? "node-name" : "id";
    if (remove)
      await monitor.execute(remove, { [key]: properties[key] }, { timeoutMs: SLOW_MS }).catch(() => {});
  }
}

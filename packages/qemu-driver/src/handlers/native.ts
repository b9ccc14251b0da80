import { domainXml } from "@virtbus/conf";
import type { Domains } from "@virtbus/lifecycle";
import { type Handlers, hasFlag, MonitorCommandFlag, type QemuNative, virtError } from "@virtbus/protocol";
import { formatCommandLine } from "../command-line/build.js";
import type { QemuGuest } from "../guest/guest.js";
import type { Qemu } from "../hypervisor.js";
import { compact } from "../qmp/json.js";
import { PATIENT } from "../qmp/monitor.js";

export function nativeHandlers(
  domains: Domains<QemuGuest>,
  qemu: Qemu,
): Handlers<typeof QemuNative, unknown> {
  return {
    domainQemuMonitorCommand: ({ dom, command, flags }) =>
      domains.changeRun(dom, "monitor command", async (run) => {
        const { monitor } = run.guest;
        await domains.taint(run, "custom monitor control commands issued");
        if (!hasFlag(flags, MonitorCommandFlag.HMP))
          return { text: compact(await monitor.passThrough(command)) };
        return {
          text: await monitor.execute("human-monitor-command", { "command-line": command }, PATIENT),
        };
      }),

    async connectDomainXMLToNative({ format, xml }) {
      if (format !== "qemu-argv") throw virtError("INVALID_ARG", `unsupported config type ${format}`);
      const definition = await domains.accept(xml);
      domainXml.requireModelled(definition);
      await Promise.all(definition.devices.disks.map((disk) => qemu.images.locate(disk)));
      return { text: formatCommandLine(await qemu.commandLine(definition)) };
    },
  };
}

import { pipeline } from "node:stream/promises";
import { Bus, createLogger, locateLocalBus } from "@virtbus/bus";
import { hasCode, hostUuidOf, layoutOf } from "@virtbus/host";
import { LogSource, Logs } from "@virtbus/protocol";

export const LOG_SOURCES = {
  process: LogSource.PROCESS,
  serial: LogSource.SERIAL,
  audit: LogSource.AUDIT,
} as const;

export interface LogsOptions {
  root?: string;
  follow?: boolean;
  source?: keyof typeof LOG_SOURCES;
}

export async function showLogs(name: string, { root, follow = false, source }: LogsOptions): Promise<void> {
  const layout = layoutOf(root);
  const address = locateLocalBus(layout);
  const bus = await Bus.connect({
    locate: () => address,
    host: await hostUuidOf(layout),
    log: createLogger("error"),
  });
  try {
    const sources = source ? [LOG_SOURCES[source]] : [LogSource.PROCESS, LogSource.SERIAL];
    const { stream } = await bus.peer("logd").open(Logs.logRead, { name, sources, follow });
    await pipeline(stream.end(), process.stdout, { end: false });
  } catch (error) {
    // The reader, such as `head`, has seen enough.
    if (!hasCode(error, "EPIPE")) throw error;
  } finally {
    await bus.close();
  }
}

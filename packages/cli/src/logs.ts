import { pipeline } from "node:stream/promises";

import { hasCode } from "@virtbus/host";
import { LogSource, Logs } from "@virtbus/protocol";

import { withService } from "./connect.js";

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
  const sources = source ? [LOG_SOURCES[source]] : [LogSource.PROCESS, LogSource.SERIAL];
  await withService(root, "logd", async (logd) => {
    const { stream } = await logd.open(Logs.logRead, { name, sources, follow });
    await pipeline(stream.end(), process.stdout, { end: false }).catch((error: unknown) => {
      // The reader, such as `head`, has seen enough.
      if (!hasCode(error, "EPIPE")) throw error;
    });
  });
}

import type { Layout } from "@virtbus/host";
import { destination, type Logger, pino, stdTimeFunctions } from "pino";
import type { Bus } from "./bus.js";

export type { Logger };

/** What every service is started with. */
export interface ServiceContext {
  bus: Bus;
  layout: Layout;
  log: Logger;
}

export interface RunningService {
  /** Finishes the calls in hand. Guests keep running. */
  stop(): Promise<void>;
}

/** JSON lines on standard error. */
export function createLogger(level: string): Logger {
  const options = {
    level,
    base: undefined,
    timestamp: stdTimeFunctions.isoTime,
    formatters: { level: (label: string) => ({ level: label }) },
  };
  return pino(options, destination({ fd: 2, sync: true }));
}

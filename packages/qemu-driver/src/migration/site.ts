import type { ServiceContext } from "@virtbus/bus";
import type { Site } from "../history/scope.js";

/** What a migration needs of the driver. */
export interface MigrationSite extends Site, ServiceContext {
  /** Aborts when the service stops. What is under way is then left for the next one, as after a crash. */
  stopping: AbortSignal;
}

/** An end that has finished goes on trying to reach the other for this long, in case that is waiting for its word. */
export const LINGER_MS: number = 7 * 86_400_000;

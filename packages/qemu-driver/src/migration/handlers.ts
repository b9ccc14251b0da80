import type { DomainMigration, Handlers } from "@virtbus/protocol";
import { destinationSteps } from "./destination-steps.js";
import { limitHandlers, type Speeds } from "./limits.js";
import type { QemuMigrations } from "./migrations.js";
import { sourceSteps } from "./source-steps.js";

export function migrationHandlers(migrations: QemuMigrations): Handlers<typeof DomainMigration, unknown> {
  const speeds: Speeds = new WeakMap();
  return {
    ...sourceSteps(migrations, speeds),
    ...destinationSteps(migrations),
    ...limitHandlers(migrations, speeds),
  };
}

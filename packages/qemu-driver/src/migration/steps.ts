import type { Logger } from "@virtbus/bus";
import { type DomainMigration, type Handlers, messageOf } from "@virtbus/protocol";

type All = Handlers<typeof DomainMigration, unknown>;

/** The handlers of some of migration's calls, by their names after "domainMigrate". */
export type Steps<Name extends string> = Pick<All, Extract<keyof All, `domainMigrate${Name}`>>;

/** How long finish and confirm wait for an outcome that is in doubt. */
export const OUTCOME_MS = 45_000;

/** For a failure after the client has had its answer. */
export function logLate(log: Logger, name: string): (error: unknown) => void {
  return (error) => log.warn(`'${name}' did not migrate: ${messageOf(error)}`);
}

import { findAccount, ownUid } from "@virtbus/host";
import { type AuditRecord, Logs, messageOf } from "@virtbus/protocol";
import { withService } from "./connect.js";
import type { RootOptions } from "./options.js";

export type Change = Omit<AuditRecord, "time" | "caller">;

/** For what a command does past the gateway. It never fails, since the change has been made. */
export async function audit({ root }: RootOptions, ...changes: Change[]): Promise<void> {
  const uid = ownUid();
  const caller = { name: findAccount(uid)?.name ?? `uid ${uid}`, uid, pid: process.pid };
  const records = changes.map((change) => ({ time: new Date().toISOString(), caller, ...change }));
  await withService(root, "logd", (logd) => logd.call(Logs.auditAppend, { records })).catch(
    (error: unknown) => console.error(`virtbus: this was not audited, because ${messageOf(error)}`),
  );
}

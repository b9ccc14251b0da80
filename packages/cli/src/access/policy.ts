import { type Policy, PolicyFile } from "@virtbus/gateway";
import { findAccount, layoutOf, ownUid, prepareLayout } from "@virtbus/host";
import { type AuditRecord, Logs, messageOf } from "@virtbus/protocol";
import { withService } from "../connect.js";
import type { RootOptions } from "../options.js";

export type Change = Pick<AuditRecord, "action" | "kind" | "name" | "detail">;

export function readPolicy({ root }: RootOptions): Policy {
  return new PolicyFile(layoutOf(root)).read();
}

/** Makes a change of the policy, which needs no running virtbus, and audits it if there is one. */
export async function audited<T>({ root }: RootOptions, change: Change, make: (file: PolicyFile) => Promise<T>): Promise<T> {
  const layout = layoutOf(root);
  prepareLayout(layout);
  const result = await make(new PolicyFile(layout));
  const uid = ownUid();
  const caller = { name: findAccount(uid)?.name ?? `uid ${uid}`, uid, pid: process.pid };
  const records = [{ time: new Date().toISOString(), caller, ...change }];
  await withService(root, "logd", (logd) => logd.call(Logs.auditAppend, { records })).catch((error: unknown) =>
    console.error(`virtbus: done, but not audited: ${messageOf(error)}`),
  );
  return result;
}

export function changePolicy<T>(options: RootOptions, change: Change, edit: (policy: Policy) => T): Promise<T> {
  return audited(options, change, (file) => file.change(edit));
}

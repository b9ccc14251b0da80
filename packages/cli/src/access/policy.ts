import { type Policy, PolicyFile } from "@virtbus/gateway";
import { layoutOf, prepareLayout } from "@virtbus/host";
import { audit, type Change } from "../audit.js";
import type { RootOptions } from "../options.js";

export function readPolicy({ root }: RootOptions): Policy {
  return new PolicyFile(layoutOf(root)).read();
}

/** Makes a change of the policy, which needs no running virtbus, and audits it if there is one. */
export async function audited<T>(
  options: RootOptions,
  change: Change,
  make: (file: PolicyFile) => Promise<T>,
): Promise<T> {
  const layout = layoutOf(options.root);
  prepareLayout(layout);
  const result = await make(new PolicyFile(layout));
  await audit(options, change);
  return result;
}

export function changePolicy<T>(
  options: RootOptions,
  change: Change,
  edit: (policy: Policy) => T,
): Promise<T> {
  return audited(options, change, (file) => file.change(edit));
}

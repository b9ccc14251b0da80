// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { mkdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import {
  formatRecord,
  hasCode,
  type Layout,
  ownUid,
  parseRecord,
  systemError,
  tryLock,
  writeDurably,
} from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { BUILT_IN_ROLES, type Role } from "./roles.js";

const Texts = v.array(v.string());
const Time = v.pipe(v.string(), v.isoTimestamp());

const CredentialRecord = v.object({
  name: v.string(),
  /** SHA-256, of the token or of the certificate. */
  hash: v.string(),
  roles: Texts,
  created: Time,
  expires: v.optional(Time),
  revoked: v.optional(Time),
});

const PolicyRecord = v.object({
  roles: v.array(
    v.object({ name: v.string(), permissions: Texts, hosts: Texts, names: Texts, labels: Texts }),
  ),
  /** `to` is "user:NAME", "group:NAME", "oidc-user:SUBJECT" or "oidc-group:NAME". */
  assignments: v.array(v.object({ role: v.string(), to: v.string() })),
  tokens: v.array(CredentialRecord),
  certificates: v.array(CredentialRecord),
});

export type Credential = v.InferOutput<typeof CredentialRecord>;

/** Who has which roles on this host. */
export type Policy = v.InferOutput<typeof PolicyRecord>;

export function allRoles(policy: Policy): Role[] {
  return [...BUILT_IN_ROLES, ...policy.roles];
}

export function stateOf({ expires, revoked }: Credential): "valid" | "expired" | "revoked" {
  if (revoked !== undefined) return "revoked";
  return expires !== undefined && Date.parse(expires) <= Date.now() ? "expired" : "valid";
}

const LOCK_PATIENCE_MS = 10_000;
const LOCK_RETRY_MS = 20;

/** The policy is one file, which commands change whether or not a gateway runs. */
export class PolicyFile {
  readonly folder: string;
  readonly path: string;

  constructor({ state }: Layout) {
    this.folder = join(state, "access");
    this.path = join(this.folder, "policy.json");
  }

  /** Differs after every change. */
  version(): string {
    const stats = statSync(this.path, { bigint: true, throwIfNoEntry: false });
    return stats ? `${stats.ino} ${stats.ctimeNs} ${stats.size}` : "";
  }

  read(): Policy {
    try {
      return parseRecord(this.path, PolicyRecord);
    } catch (error) {
      if (hasCode(error, "ENOENT")) return { roles: [], assignments: [], tokens: [], certificates: [] };
      throw systemError(`Cannot read '${this.path}'`, error);
    }
  }

  /** `edit` changes the policy in place. If it throws, nothing is stored. */
  change<T>(edit: (policy: Policy) => T | Promise<T>): Promise<T> {
    return this.exclusively(async () => {
      const policy = this.read();
      const result = await edit(policy);
      await writeDurably(this.path, formatRecord(policy));
      return result;
    });
  }

  prepare(): void {
    try {
      mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    } catch (error) {
      throw systemError(`Cannot create '${this.folder}'`, error);
    }
  }

  /** One process at a time writes in the folder. */
  async exclusively<T>(task: () => Promise<T>): Promise<T> {
    this.prepare();
    // Or root, with sudo, would leave files that a user's gateway cannot read.
    const { uid } = statSync(this.folder);
    if (uid !== ownUid())
      throw virtError(
        "OPERATION_DENIED",
        `'${this.folder}' belongs to uid ${uid}. Run this as the user that runs virtbus`,
      );
    for (let waited = 0; waited < LOCK_PATIENCE_MS; waited += LOCK_RETRY_MS) {
      using held = tryLock(join(this.folder, "lock"));
      if (held) return await task();
      await sleep(LOCK_RETRY_MS);
    }
    throw virtError("RESOURCE_BUSY", `another command is changing '${this.folder}'`);
  }
}

import { createHash, randomBytes } from "node:crypto";
import { findAccount, findGroupId } from "@virtbus/host";
import { services, virtError } from "@virtbus/protocol";
import { allRoles, type Credential, type Policy, stateOf } from "./policy.js";
import { BUILT_IN_ROLES, matcher, type Role } from "./roles.js";

/** Tells a token from an OIDC one, and lets scanners for leaked secrets find it. */
export const TOKEN_PREFIX = "vbt_";

export type CredentialKind = "token" | "certificate";

export interface Grant {
  name: string;
  roles: string[];
  expires?: Date;
}

/** Tokens are 256 random bits, so a fast hash without salt is enough. */
export function hashOf(secret: string | Uint8Array): string {
  return createHash("sha256").update(secret).digest("hex");
}

function checkName(noun: string, name: string): void {
  if (/^[\p{L}\p{N}][\p{L}\p{N}._@-]{0,63}$/u.test(name)) return;
  throw virtError(
    "INVALID_ARG",
    `${JSON.stringify(name)} cannot name a ${noun}. Use up to 64 letters, digits and '._@-', and begin with a letter or digit`,
  );
}

export function roleNamed(policy: Policy, name: string): Role {
  const roles = allRoles(policy);
  const role = roles.find((role) => role.name === name);
  if (role) return role;
  throw virtError(
    "INVALID_ARG",
    `there is no role '${name}', only ${roles.map(({ name }) => name).join(", ")}`,
  );
}

export function checkGrant(policy: Policy, kind: CredentialKind, { name, roles }: Grant): void {
  checkName(kind, name);
  for (const role of roles) roleNamed(policy, role);
  if (kind === "token" && policy.tokens.some((token) => token.name === name && stateOf(token) === "valid"))
    throw virtError(
      "OPERATION_INVALID",
      `there is a token '${name}' already. Revoke it, or choose another name`,
    );
}

export function credentialFor({ name, roles, expires }: Grant, secret: string | Uint8Array): Credential {
  return {
    name,
    hash: hashOf(secret),
    roles,
    created: new Date().toISOString(),
    expires: expires?.toISOString(),
  };
}

/** Returns the token, of which only the hash is kept. It replaces a revoked or expired one of that name. */
export function createToken(policy: Policy, grant: Grant): string {
  checkGrant(policy, "token", grant);
  const token = TOKEN_PREFIX + randomBytes(32).toString("base64url");
  policy.tokens = [...policy.tokens.filter(({ name }) => name !== grant.name), credentialFor(grant, token)];
  return token;
}

/** Revokes all of that name, or the one whose hash begins so. It is safe to repeat. */
export function revoke(policy: Policy, kind: CredentialKind, name: string, hash = ""): void {
  const found = policy[`${kind}s`].filter((each) => each.name === name && each.hash.startsWith(hash));
  if (found.length === 0)
    throw virtError("INVALID_ARG", `there is no ${kind} '${name}'${hash && ` with the fingerprint ${hash}`}`);
  for (const credential of found) credential.revoked ??= new Date().toISOString();
}

export function declaredPermissions(): string[] {
  const calls = Object.values(services).flatMap((service) => Object.values(service));
  const all = calls.flatMap(({ permission, also }) => [
    permission,
    ...also.map((extra: { permission: string }) => extra.permission),
  ]);
  return [...new Set(all)].filter((permission) => permission !== "none").sort();
}

/** A slip of the pen must not make a role that differs from what was meant. */
export function checkPermissions(patterns: string[]): void {
  const declared = declaredPermissions();
  const idle = patterns.find((pattern) => !declared.some(matcher([pattern])));
  if (idle !== undefined)
    throw virtError(
      "INVALID_ARG",
      `no call needs the permission '${idle}'. 'virtbus role permissions' lists them`,
    );
}

function requireCustom(name: string): void {
  if (BUILT_IN_ROLES.some((role) => role.name === name))
    throw virtError("OPERATION_INVALID", `the role '${name}' is built in`);
}

export function putRole(policy: Policy, role: Role, replace: boolean): void {
  checkName("role", role.name);
  requireCustom(role.name);
  if (!replace && policy.roles.some(({ name }) => name === role.name))
    throw virtError("OPERATION_INVALID", `there is a role '${role.name}' already. --replace changes it`);
  if (role.permissions.length === 0) throw virtError("INVALID_ARG", "a role needs --like or --allow");
  if ([...role.hosts, ...role.names].includes(""))
    throw virtError("INVALID_ARG", "a pattern cannot be empty");
  const odd = role.labels.find((label) => !/^[^=]+=/.test(label));
  if (odd !== undefined) throw virtError("INVALID_ARG", `the label '${odd}' is not KEY=VALUE`);
  policy.roles = [...policy.roles.filter(({ name }) => name !== role.name), role];
}

export function deleteRole(policy: Policy, name: string): void {
  requireCustom(name);
  const role = roleNamed(policy, name);
  const holders = [
    ...(["token", "certificate"] as const).flatMap((kind) =>
      policy[`${kind}s`]
        .filter((each) => each.roles.includes(name) && stateOf(each) === "valid")
        .map((each) => `${kind}:${each.name}`),
    ),
    ...policy.assignments.filter((each) => each.role === name).map(({ to }) => to),
  ];
  if (holders.length > 0)
    throw virtError("OPERATION_INVALID", `the role '${name}' is held by ${holders.join(", ")}`);
  policy.roles = policy.roles.filter((each) => each !== role);
}

export function assign(policy: Policy, role: string, to: string): void {
  roleNamed(policy, role);
  const [, kind, name = ""] = /^(user|group|oidc-user|oidc-group):(.+)$/.exec(to) ?? [];
  if (!kind)
    throw virtError(
      "INVALID_ARG",
      `'${to}' is not user:NAME, group:NAME, oidc-user:SUBJECT or oidc-group:NAME`,
    );
  if ((kind === "user" && !findAccount(name)) || (kind === "group" && findGroupId(name) === undefined))
    throw virtError("INVALID_ARG", `there is no ${kind} '${name}'`);
  if (kind === "user" && findAccount(name)?.uid === 0) throw virtError("INVALID_ARG", "root is always admin");
  if (!policy.assignments.some((each) => each.role === role && each.to === to))
    policy.assignments.push({ role, to });
}

export function unassign(policy: Policy, role: string, to: string): void {
  const at = policy.assignments.findIndex((each) => each.role === role && each.to === to);
  if (at < 0) throw virtError("INVALID_ARG", `the role '${role}' is not assigned to ${to}`);
  policy.assignments.splice(at, 1);
}

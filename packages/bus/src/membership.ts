// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { checkServerIdentity } from "node:tls";
import {
  formatRecord,
  type Layout,
  parseSocketAddress,
  recordIfPresent,
  removeDurably,
  writeDurably,
} from "@virtbus/host";
import { type ConnectionOptions, credsAuthenticator, nkeyAuthenticator, nkeys } from "nats";
import * as v from "valibot";
import { subjects } from "./subjects.js";

/** How a host reaches its fleet's bus. */
const Membership = v.object({
  /** HOST:PORT. */
  servers: v.array(v.string()),
  /** Missing only for servers on loopback. Without `ca`, the system's authorities are trusted. */
  tls: v.optional(v.object({ ca: v.optional(v.string()), servername: v.optional(v.string()) })),
  /** The secret half of the host's key. */
  seed: v.string(),
  /** The text of a NATS credentials file, which is used instead. */
  creds: v.optional(v.string()),
  /** The UUID of the host that runs the bus, unless that is a NATS cluster of the user's own. */
  keeper: v.optional(v.string()),
});
export type Membership = v.InferOutput<typeof Membership>;

export const membershipFile = ({ state }: Layout): string => join(state, "cluster", "membership.json");

export function membershipOf(layout: Layout): Membership | undefined {
  return recordIfPresent(membershipFile(layout), Membership);
}

export async function storeMembership(layout: Layout, membership: Membership | undefined): Promise<void> {
  const path = membershipFile(layout);
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  await (membership ? writeDurably(path, formatRecord(membership)) : removeDurably(path));
}

/** The secret half of a new key. */
export function newSeed(): string {
  return Buffer.from(nkeys.createUser().getSeed()).toString();
}

/** It throws if that is no seed. */
export function publicKeyOf(seed: string): string {
  return nkeys.fromSeed(Buffer.from(seed)).getPublicKey();
}

export function isPublicKey(text: string): boolean {
  try {
    return text.startsWith("U") && nkeys.fromPublic(text).getPublicKey() === text;
  } catch {
    return false;
  }
}

/** The library checks a server that was given by its address against the name localhost. Any of ours may answer. */
function isOneOf(servers: string[]): typeof checkServerIdentity {
  return (_, certificate) => {
    const hosts = servers.map((server) => parseSocketAddress(server, 0)?.host ?? server);
    const errors = hosts.map((host) => checkServerIdentity(host, certificate));
    return errors.includes(undefined) ? undefined : errors[0];
  };
}

/** Whether it can sign in with this text. The library itself only looks when a server asks. */
export function isCredentials(text: string): boolean {
  try {
    credsAuthenticator(Buffer.from(text))("nonce");
    return true;
  } catch {
    return false;
  }
}

export function fleetOptions({ servers, tls, seed, creds }: Membership, host: string): ConnectionOptions {
  const checked = tls && !tls.servername ? { ...tls, checkServerIdentity: isOneOf(servers) } : tls;
  return {
    ...{ servers, tls: checked, name: host, inboxPrefix: subjects.storeInbox(host) },
    authenticator: creds ? credsAuthenticator(Buffer.from(creds)) : nkeyAuthenticator(Buffer.from(seed)),
    // A cut link ends no TCP connection, so it is noticed by these.
    ...{ timeout: 3000, pingInterval: 2000, maxPingOut: 2 },
  };
}

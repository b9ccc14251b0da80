import { X509Certificate } from "node:crypto";
// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { existsSync, mkdirSync } from "node:fs";
import { isIP } from "node:net";
import { hostname } from "node:os";
import { join } from "node:path";
import { createSecureContext } from "node:tls";
import {
  certify,
  formatRecord,
  isWildcard,
  type KeyAndCertificate,
  recordIfPresent,
  systemError,
  userFiles,
  writeDurably,
} from "@virtbus/host";
import { messageOf, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import type { PolicyFile } from "./policy.js";
import { checkGrant, credentialFor, type Grant } from "./policy-edits.js";

export interface TlsSettings {
  /** A certificate of one's own for HTTPS, with its chain, in place of the one that virtbus issues. */
  httpsCert?: string;
  httpsKey?: string;
}

/** As node:tls takes them. `ca` signed the clients' certificates. */
export interface ServerCredentials extends KeyAndCertificate {
  ca: string;
}

const DAY_MS = 86_400_000;
const AUTHORITY_DAYS = 20 * 365;
/** The most that Apple's systems accept. */
const SERVER_DAYS = 820;
const RENEWAL_DAYS = 365;
const CLIENT_DAYS = 365;

const inDays = (days: number): Date => new Date(Date.now() + days * DAY_MS);

const Pair = v.object({ key: v.string(), cert: v.string() });
const ServerRecord = v.object({ ...Pair.entries, names: v.array(v.string()) });

const isHostName = (name: string): boolean =>
  isIP(name) !== 0 || (name.length <= 253 && /^(\*\.)?[\w-]+(\.[\w-]+)*$/.test(name));

/** This host's certificate authority. It comes into being when it is first needed. */
export class Pki {
  /** The authority's certificate, for clients that are to trust this host. */
  readonly caPath: string;

  constructor(private readonly policy: PolicyFile) {
    this.caPath = join(policy.folder, "cacert.pem");
  }

  /** Issues the server's certificate anew if it lacks one of the names, or has less than a year left. */
  server(moreNames: string[] = []): Promise<ServerCredentials & { names: string[] }> {
    const odd = moreNames.find((name) => !isHostName(name));
    if (odd !== undefined)
      throw virtError("INVALID_ARG", `'${odd}' is neither a host name nor an IP address`);
    return this.policy.exclusively(async () => {
      const issuer = await this.#authority();
      const path = join(this.policy.folder, "server.json");
      let server = recordIfPresent(path, ServerRecord);
      const usual = [hostname(), "localhost", "127.0.0.1", "::1"].filter(isHostName);
      const names = [...new Set([...(server?.names ?? []), ...usual, ...moreNames])];
      const old = server && new X509Certificate(server.cert);
      const good =
        old?.verify(new X509Certificate(issuer.cert).publicKey) &&
        new Date(old.validTo) > inDays(RENEWAL_DAYS);
      if (!server || !good || names.length > server.names.length) {
        const issued = await certify(hostname(), inDays(SERVER_DAYS), { kind: "server", names, issuer });
        server = { ...issued, names };
        await writeDurably(path, formatRecord(server));
      }
      return { ...server, ca: issuer.cert };
    });
  }

  /** Writes a client's three files, as libvirt's `pkipath` expects them. The key is kept nowhere else. */
  issue(grant: Grant, folder: string): Promise<void> {
    const expires = grant.expires ?? inDays(CLIENT_DAYS);
    return this.policy.change(async (policy) => {
      checkGrant(policy, "certificate", grant);
      const issuer = await this.#authority();
      const { key, cert } = await certify(grant.name, expires, { kind: "client", issuer });
      const files = Object.entries({
        "clientkey.pem": key,
        "clientcert.pem": cert,
        "cacert.pem": issuer.cert,
      });
      const taken = files.find(([name]) => existsSync(join(folder, name)));
      if (taken)
        throw virtError("OPERATION_INVALID", `'${join(folder, taken[0])}' exists. Choose another --out`);
      try {
        mkdirSync(folder, { recursive: true, mode: 0o700 });
      } catch (error) {
        throw systemError(`Cannot create '${folder}'`, error);
      }
      for (const [name, content] of files)
        await writeDurably(join(folder, name), content, content === key ? 0o600 : 0o644);
      policy.certificates.push(credentialFor({ ...grant, expires }, new X509Certificate(cert).raw));
    });
  }

  async #authority(): Promise<KeyAndCertificate> {
    const path = join(this.policy.folder, "authority.json");
    const known = recordIfPresent(path, Pair);
    const authority =
      known ??
      (await certify(`CA of ${hostname()}`.slice(0, 64), inDays(AUTHORITY_DAYS), { kind: "authority" }));
    if (!known) await writeDurably(path, formatRecord(authority));
    if (!known || !existsSync(this.caPath)) await writeDurably(this.caPath, authority.cert, 0o644);
    return authority;
  }
}

/** The names under which clients reach a listener at this address, as far as the address tells. */
export const namesOfListener = (host: string): string[] => (isWildcard(host) ? [] : [host]);

/** What HTTPS at `host` presents: the files that the settings name, or else a certificate of this host's authority. */
export async function httpsCredentials(
  pki: Pki,
  { httpsCert, httpsKey }: TlsSettings,
  host: string,
): Promise<KeyAndCertificate> {
  if (httpsCert === undefined && httpsKey === undefined) {
    const { key, cert } = await pki.server(namesOfListener(host));
    return { key, cert };
  }
  if (httpsCert === undefined || httpsKey === undefined)
    throw virtError("INVALID_ARG", "--https-cert and --https-key go together");
  try {
    const own = {
      key: String(await userFiles.readFile(httpsKey)),
      cert: String(await userFiles.readFile(httpsCert)),
    };
    if (!own.key || !own.cert) throw new Error("one of them is empty");
    createSecureContext(own);
    return own;
  } catch (error) {
    throw virtError(
      "INVALID_ARG",
      `'${httpsCert}' and '${httpsKey}' are not a certificate and its key: ${messageOf(error)}`,
    );
  }
}

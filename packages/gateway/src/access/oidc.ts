import { messageOf, virtError } from "@virtbus/protocol";
import type { JWTVerifyGetKey } from "jose";
import * as v from "valibot";

export interface OidcSettings {
  /** The URL of the OpenID Connect provider whose tokens are taken. */
  oidcIssuer?: string;
  /** What a token's `aud` must hold. */
  oidcAudience?: string;
  /** The claim that lists a user's groups. By default "groups". */
  oidcGroupsClaim?: string;
}

export interface OidcUser {
  subject: string;
  groups: string[];
  expires: Date;
}

const Discovery = v.object({ issuer: v.string(), jwks_uri: v.string() });
const FETCH_TIMEOUT_MS = 5000;
/** How long a failed discovery is remembered, so that strangers cannot have us hammer the provider. */
const RETRY_MS = 5000;
const ALGORITHMS = ["RS", "PS", "ES"].flatMap((family) => [256, 384, 512].map((bits) => family + bits));

function trustedUrl(text: string, what: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const loopback = /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url?.hostname ?? "");
  if (url?.protocol === "https:" || (url?.protocol === "http:" && loopback)) return url;
  throw virtError("INVALID_ARG", `${what} must be an https URL, or http on loopback, and not '${text}'`);
}

/** Checks the tokens of one provider. Nothing is loaded or fetched before the first. */
export class OidcProvider {
  #keys: Promise<JWTVerifyGetKey> | undefined;

  private constructor(
    private readonly issuer: string,
    private readonly audience: string,
    private readonly groupsClaim: string,
  ) {}

  static of({ oidcIssuer, oidcAudience, oidcGroupsClaim }: OidcSettings): OidcProvider | undefined {
    if ((oidcIssuer ?? oidcAudience ?? oidcGroupsClaim) === undefined) return undefined;
    if (!oidcIssuer || !oidcAudience)
      throw virtError("INVALID_ARG", "OIDC needs both --oidc-issuer and --oidc-audience");
    trustedUrl(oidcIssuer, "--oidc-issuer");
    return new OidcProvider(oidcIssuer, oidcAudience, oidcGroupsClaim ?? "groups");
  }

  async verify(token: string): Promise<OidcUser> {
    const { jwtVerify } = await import("jose");
    const { payload } = await jwtVerify(token, async (...wanted) => (await this.#keySet())(...wanted), {
      issuer: this.issuer,
      audience: this.audience,
      algorithms: [...ALGORITHMS, "EdDSA", "Ed25519"],
      requiredClaims: ["sub", "exp"],
    });
    const expires = new Date(Math.min(Number(payload.exp) * 1000, Date.UTC(9999, 0)));
    const groups = [payload[this.groupsClaim]].flat().filter((group) => typeof group === "string");
    return { subject: String(payload.sub), groups, expires };
  }

  #keySet(): Promise<JWTVerifyGetKey> {
    this.#keys ??= this.#discover().catch((error: unknown) => {
      setTimeout(() => {
        this.#keys = undefined;
      }, RETRY_MS).unref();
      const cause = error instanceof Error && error.cause ? error.cause : error;
      throw new Error(`the keys of ${this.issuer} cannot be had: ${messageOf(cause)}`);
    });
    return this.#keys;
  }

  async #discover(): Promise<JWTVerifyGetKey> {
    const { createRemoteJWKSet } = await import("jose");
    const response = await fetch(`${this.issuer.replace(/\/$/, "")}/.well-known/openid-configuration`, {
      redirect: "error",
      signal: AbortSignal.timeout(FETCH_TIMEOUT_MS),
    });
    if (!response.ok) throw new Error(`it answers with status ${response.status}`);
    const { issuer, jwks_uri } = v.parse(Discovery, await response.json());
    if (issuer !== this.issuer) throw new Error(`it calls itself '${issuer}'`);
    return createRemoteJWKSet(trustedUrl(jwks_uri, "its jwks_uri"), { timeoutDuration: FETCH_TIMEOUT_MS });
  }
}

import { hostname } from "node:os";
import type { AuditTrail, ServiceContext } from "@virtbus/bus";
import { findAccount, findGroupId, hostNameOf, type PeerCredentials } from "@virtbus/host";
import { type Caller, messageOf, VirtError, virtError } from "@virtbus/protocol";
import type { Door } from "./door.js";
import { type Identity, isOwner, owner } from "./identity.js";
import { LivePolicy } from "./live-policy.js";
import { OidcProvider, type OidcSettings } from "./oidc.js";
import { allRoles, type Policy, PolicyFile } from "./policy.js";
import { type CredentialKind, hashOf, TOKEN_PREFIX } from "./policy-edits.js";
import { ADMIN, Rights, type Role } from "./roles.js";
import { sourceOf, Throttle } from "./throttle.js";

const FAILED_SIGN_INS_A_MINUTE = 20;

const refused = (why: string): VirtError => virtError("AUTH_FAILED", why);

/** AUTH_FAILED for an address that has failed too often. HTTP answers it with 429. */
export class SignInThrottled extends VirtError {
  constructor(readonly retryAfterSeconds: number) {
    const { code, message } = refused(`too many failed sign-ins. Try again in ${retryAfterSeconds} s`);
    super(code, message);
  }
}

/** Someone who has proved who they are. */
interface Principal {
  caller: Caller;
  readOnly?: boolean;
  expires?: Date;
  /** The names of their roles under a policy. It throws if the policy no longer lets them in. */
  roles(policy: Policy): string[];
}

const assigned = (policy: Policy, matches: (to: string) => boolean): string[] =>
  policy.assignments.filter(({ to }) => matches(to)).map(({ role }) => role);

/** Turns what a client presents into an Identity. Every failure is AUTH_FAILED, and audited. */
export class Gatekeeper {
  readonly #policy: LivePolicy;
  readonly #oidc: OidcProvider | undefined;
  readonly #failures = new Throttle(FAILED_SIGN_INS_A_MINUTE);
  /** Its name and UUID. */
  readonly #host: string[];

  constructor(
    { bus, layout, log }: ServiceContext,
    private readonly audit: AuditTrail,
    settings: OidcSettings,
  ) {
    this.#oidc = OidcProvider.of(settings);
    this.#policy = new LivePolicy(new PolicyFile(layout), log);
    this.#host = [hostNameOf(layout), bus.host];
  }

  /** The socket's mode says the same, but a chmod must not be enough to hand out the host. */
  admit({ pid, uid, gids }: PeerCredentials, door: Door): Identity {
    const caller = { name: findAccount(uid)?.name ?? `uid ${uid}`, uid, pid };
    const { readOnly } = door;
    if (isOwner(uid)) return owner(caller, readOnly);
    const names = (to: string): boolean =>
      to.startsWith("group:")
        ? gids.includes(findGroupId(to.slice("group:".length)) ?? -1)
        : to === `user:${caller.name}`;
    const roles = (policy: Policy): string[] => {
      if (!door.open && !gids.includes(door.gid ?? -1))
        throw refused(`${caller.name} may not use this socket`);
      const given = assigned(policy, names);
      return given.length > 0 ? given : [readOnly ? "viewer" : ADMIN.name];
    };
    try {
      return this.#identify({ caller, readOnly, roles });
    } catch (error) {
      throw this.failed(`uid ${uid}`, error, caller);
    }
  }

  /**
   * For a bearer token, virtbus's own or the OIDC provider's. A good one is never throttled: it cannot
   * be guessed, and a stranger behind the same proxy must not lock its owner out.
   */
  async signIn(token: string, address: string): Promise<Identity> {
    if (token.startsWith(TOKEN_PREFIX) || !this.#oidc) return this.#holderOf("token", token, address);
    let caller: Caller | undefined;
    try {
      const { subject, groups, expires } = await this.#oidc.verify(token);
      caller = { name: `oidc:${subject}`, address };
      const names = [`oidc-user:${subject}`, ...groups.map((group) => `oidc-group:${group}`)];
      return this.#identify({
        caller,
        expires,
        roles: (policy) => assigned(policy, (to) => names.includes(to)),
      });
    } catch (error) {
      throw this.failed(address, error, caller);
    }
  }

  /** For a certificate, in DER, whose key the client has proved to have. */
  certified(certificate: Uint8Array, address: string): Identity {
    return this.#holderOf("certificate", certificate, address);
  }

  isThrottled(address: string): boolean {
    return this.#failures.wait(sourceOf(address)) > 0;
  }

  /** Counts and audits a failed sign-in, and returns what the client is told. */
  failed(address: string, cause: unknown, caller: Caller = { name: "unknown", address }): VirtError {
    const wait = this.#failures.wait(sourceOf(address));
    if (wait > 0) return new SignInThrottled(wait);
    this.#failures.count(sourceOf(address));
    const error = cause instanceof VirtError ? cause : refused(messageOf(cause).slice(0, 300));
    this.audit.record({ caller, action: "SignIn", kind: "connect", error: error.message });
    return error;
  }

  close(): void {
    this.#policy.close();
  }

  #holderOf(kind: CredentialKind, secret: string | Uint8Array, address: string): Identity {
    const hash = hashOf(secret);
    const find = (policy: Policy | undefined) => policy?.[`${kind}s`].find((each) => each.hash === hash);
    const credential = find(this.#policy.current());
    if (!credential) throw this.failed(address, `the ${kind} is not known`);
    const caller = { name: `${kind}:${credential.name}`, address };
    const roles = (policy: Policy): string[] => {
      const now = find(policy);
      if (!now || now.revoked !== undefined) throw refused(`${caller.name} was revoked`);
      return now.roles;
    };
    try {
      const expires = credential.expires === undefined ? undefined : new Date(credential.expires);
      return this.#identify({ caller, expires, roles });
    } catch (error) {
      throw this.failed(address, error, caller);
    }
  }

  #identify({ caller, readOnly = false, expires, roles: namesUnder }: Principal): Identity {
    const rolesUnder = (policy: Policy | undefined): Role[] => {
      if (!policy) throw refused("the host cannot read its access policy");
      const names = namesUnder(policy);
      return allRoles(policy).filter(({ name }) => names.includes(name));
    };
    let checked = this.#policy.current();
    const roles = rolesUnder(checked);
    if (roles.length === 0) throw refused(`${caller.name} has no role`);

    const check = (): void => {
      if (expires && expires.getTime() <= Date.now()) throw refused(`${caller.name} has expired`);
      // A system call would be a tenth of a local client's round trip.
      const policy = caller.uid === undefined ? this.#policy.current() : this.#policy.lastSeen;
      if (policy === checked) return;
      // What is open was allowed under the old roles, so it cannot just go on under the new.
      if (JSON.stringify(rolesUnder(policy)) !== JSON.stringify(roles))
        throw refused(`the roles of ${caller.name} have changed. Connect again`);
      checked = policy;
    };
    check();

    const onEnd: Identity["onEnd"] = (listener) => {
      const stop = this.#policy.poll(() => {
        try {
          check();
        } catch (error) {
          stop();
          listener(VirtError.from(error));
        }
      });
      return stop;
    };
    const rights = new Rights(roles, [hostname(), ...this.#host]);
    return { caller, readOnly, expires, roles: roles.map(({ name }) => name), rights, check, onEnd };
  }
}

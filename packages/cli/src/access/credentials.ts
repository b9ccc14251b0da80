import { resolve } from "node:path";
import { type Credential, type CredentialKind, createToken, Pki, revoke, stateOf } from "@virtbus/gateway";
import { type Command, InvalidArgumentError } from "commander";
import type { Change } from "../audit.js";
import { type OutputOptions, printList } from "../listing.js";
import { fromNow, listing, type RootOptions, repeated, withRoot } from "../options.js";
import { audited, changePolicy, readPolicy } from "./policy.js";

interface GrantOptions extends RootOptions {
  role: string[];
  expires?: Date;
}

const SHOWN_DIGITS = 16;

function granting(command: Command, lifetime: string): Command {
  return withRoot(command)
    .requiredOption("--role <role>", "viewer, operator, admin or a custom role; may be repeated", repeated)
    .option("--expires <duration>", `how long it holds, such as 12h or 30d (default: ${lifetime})`, fromNow);
}

function granted(action: string, kind: CredentialKind, name: string, { role }: GrantOptions): Change {
  return { action, kind, name, detail: `roles=${role.join()}` };
}

function list(kind: CredentialKind, options: RootOptions & OutputOptions): void {
  const described = ({ hash, ...rest }: Credential) => ({
    ...rest,
    state: stateOf({ hash, ...rest }),
    fingerprint: kind === "certificate" ? hash : undefined,
  });
  const time = (iso: string | undefined): string | undefined => iso?.replace(/\.\d+Z$/, "Z");
  printList(options, readPolicy(options)[`${kind}s`].map(described), {
    NAME: ({ name }) => name,
    ROLES: ({ roles }) => roles.join(),
    STATE: ({ state }) => state,
    CREATED: ({ created }) => time(created),
    EXPIRES: ({ expires }) => time(expires) ?? "never",
    ...(kind === "certificate" && { FINGERPRINT: ({ fingerprint }) => fingerprint?.slice(0, SHOWN_DIGITS) }),
  });
}

function fingerprint(text: string): string {
  const digits = text.replaceAll(":", "").toLowerCase();
  if (/^[\da-f]{8,64}$/.test(digits)) return digits;
  throw new InvalidArgumentError("Expected at least the first 8 digits of a fingerprint.");
}

export function addTokenCommands(token: Command): void {
  granting(token.command("create <name>"), "until it is revoked")
    .description("make a token, and print it this once")
    .action(async (name: string, options: GrantOptions) => {
      const grant = { name, roles: options.role, expires: options.expires };
      console.log(
        await changePolicy(options, granted("TokenCreate", "token", name, options), (policy) =>
          createToken(policy, grant),
        ),
      );
    });

  listing(token.command("list"))
    .description("list the tokens")
    .action((options) => list("token", options));

  withRoot(token.command("revoke <name>"))
    .description("end a token, and all that is open with it")
    .action((name: string, options: RootOptions) =>
      changePolicy(options, { action: "TokenRevoke", kind: "token", name }, (policy) =>
        revoke(policy, "token", name),
      ),
    );
}

export function addPkiCommands(pki: Command): void {
  withRoot(pki.command("init"))
    .description("make the authority and the server's certificate if need be, and print the authority's path")
    .option(
      "--name <host>",
      "a further name or address under which clients reach this host; may be repeated",
      repeated,
    )
    .action(async (options: RootOptions & { name?: string[] }) => {
      const change = { action: "PkiInit", kind: "certificate", detail: options.name?.join() };
      await audited(options, change, async (file) => {
        const authority = new Pki(file);
        const { names } = await authority.server(options.name);
        console.error(
          `The server's certificate is for ${names.join(", ")}. The gateway reads it when it starts.`,
        );
        console.log(authority.caPath);
      });
    });

  granting(pki.command("issue <name>"), "365d")
    .description("make a client's key and certificate, and print their folder")
    .option("--out <dir>", "the folder, which clients name as pkipath (default: ./NAME)")
    .action(async (name: string, options: GrantOptions & { out?: string }) => {
      const folder = resolve(options.out ?? name);
      const grant = { name, roles: options.role, expires: options.expires };
      await audited(options, granted("CertificateIssue", "certificate", name, options), (file) =>
        new Pki(file).issue(grant, folder),
      );
      console.log(folder);
    });

  listing(pki.command("list"))
    .description("list the clients' certificates")
    .action((options) => list("certificate", options));

  withRoot(pki.command("revoke <name>"))
    .description("end the certificates of a name, and their connections")
    .option("--fingerprint <digits>", "only this one of them", fingerprint)
    .action((name: string, options: RootOptions & { fingerprint?: string }) =>
      changePolicy(
        options,
        { action: "CertificateRevoke", kind: "certificate", name, detail: options.fingerprint },
        (policy) => revoke(policy, "certificate", name, options.fingerprint),
      ),
    );
}

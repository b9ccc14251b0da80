import { nkeys } from "nats";

const UNLIMITED = { subs: -1, data: -1, payload: -1 };
const base64 = (bytes) => Buffer.from(bytes).toString("base64url");

function jwt(issuer, subject, type, claims) {
  const body = {
    iss: issuer.getPublicKey(),
    sub: subject.getPublicKey(),
    name: type,
    iat: Math.floor(Date.now() / 1000),
  };
  const signed = [
    { typ: "JWT", alg: "ed25519-nkey" },
    { ...body, nats: { type, version: 2, ...claims } },
  ]
    .map((part) => base64(JSON.stringify(part)))
    .join(".");
  return `${signed}.${base64(issuer.sign(Buffer.from(signed)))}`;
}

/** Someone who runs NATS with accounts and JWTs, and has one account for a fleet. */
export class NatsOperator {
  #operator = nkeys.createOperator();
  #system = nkeys.createAccount();
  #fleet = nkeys.createAccount();

  /** The lines of a server's configuration that make it trust the account. */
  get settings() {
    const limits = { ...UNLIMITED, conn: -1, disk_storage: -1, streams: -1, consumer: -1 };
    const account = (key, claims) =>
      `${key.getPublicKey()}: "${jwt(this.#operator, key, "account", claims)}"`;
    return `operator: "${jwt(this.#operator, this.#operator, "operator", {})}"
      system_account: ${this.#system.getPublicKey()}
      resolver: MEMORY
      resolver_preload { ${account(this.#system, {})}, ${account(this.#fleet, { limits })} }`;
  }

  /** A credentials file with the permissions in what `virtbus cluster user` printed. */
  credentials(line) {
    const allowed = (what) => ({ allow: JSON.parse(line.match(`${what}: (\\[.*?\\])`)[1]) });
    const user = nkeys.createUser();
    const block = (name, text) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n`;
    const claims = { ...UNLIMITED, pub: allowed("publish"), sub: allowed("subscribe") };
    return `${block("NATS USER JWT", jwt(this.#fleet, user, "user", claims))}\n${block("USER NKEY SEED", Buffer.from(user.getSeed()))}`;
  }
}

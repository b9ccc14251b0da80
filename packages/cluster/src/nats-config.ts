import type { Permissions } from "@virtbus/bus";
import { formatSocketAddress, type SocketAddress } from "@virtbus/host";

export interface BusUser {
  key: string;
  permissions: Permissions;
}

/** NATS reads no \u escapes, but takes any other character as it is. */
const quoted = (text: string): string => `"${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;

/** One entry of `authorization { users: [...] }`. */
export function userEntry({ key, permissions: { publish, subscribe } }: BusUser): string {
  const list = (subjects: string[]): string => `[${subjects.map(quoted).join(", ")}]`;
  return `{ nkey: ${quoted(key)}, permissions: { publish: ${list(publish)}, subscribe: ${list(subscribe)} } }`;
}

export interface HubPlan {
  listen: SocketAddress;
  users: BusUser[];
  certFile: string;
  keyFile: string;
  storeFolder: string;
}

/** The configuration of the fleet's bus, where one of its hosts runs that. */
export function hubConfig({ listen, users, certFile, keyFile, storeFolder }: HubPlan): string {
  return `listen: ${quoted(formatSocketAddress({ ...listen, host: listen.host || "0.0.0.0" }))}
tls { cert_file: ${quoted(certFile)}, key_file: ${quoted(keyFile)}, timeout: 5 }
jetstream { store_dir: ${quoted(storeFolder)} }
max_pending: 512MB
ping_interval: "5s"
authorization {
  timeout: 5
  users: [
${users.map((user) => `    ${userEntry(user)}`).join("\n")}
  ]
}
`;
}

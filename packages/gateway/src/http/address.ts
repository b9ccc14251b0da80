import { isIP } from "node:net";
import { isLoopback } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";

export const DEFAULT_HTTP_ADDRESS = "127.0.0.1:8470";

export interface HttpAddress {
  host: string;
  port: number;
  secure: boolean;
}

const ADDRESS =
  /^(?:(?<scheme>https?):\/\/)?(?:(?<port>\d+)|(?:\[(?<v6>[^\]]+)\]|(?<name>[\w.-]*))(?::(?<after>\d+))?)\/?$/;

/** [http://|https://]HOST[:PORT], or a port alone. Only loopback is served in plain text. */
export function parseHttpAddress(text: string): HttpAddress {
  const groups = ADDRESS.exec(isIP(text) === 6 ? `[${text}]` : text)?.groups;
  const { scheme, v6, name, after } = groups ?? {};
  const port = Number(groups?.port ?? after ?? 8470);
  if (
    !groups ||
    (name === "" && after === undefined) ||
    port > 65_535 ||
    (v6 !== undefined && isIP(v6) !== 6)
  )
    throw virtError(
      "INVALID_ARG",
      `'${text}' is not an address such as ${DEFAULT_HTTP_ADDRESS} or [::]:8470, nor 'off'`,
    );
  // What a resolver makes of "localhost" need not be loopback.
  const host = v6 ?? (name === undefined || name === "localhost" ? "127.0.0.1" : name || "0.0.0.0");
  if (scheme === "http" && !isLoopback(host))
    throw virtError("INVALID_ARG", `plain HTTP is served on loopback only, and ${host} is not. Use https://`);
  return { host, port, secure: scheme === "https" || !isLoopback(host) };
}

/** An origin as browsers write it. */
export function parseOrigin(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`) return url.origin;
  throw virtError("INVALID_ARG", `'${text}' is not an origin such as https://console.example.org`);
}

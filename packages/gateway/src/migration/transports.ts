import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { Duplex, PassThrough } from "node:stream";
import { failedTo, requireProgram, userFiles } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";

const TLS_PORT = 16_514;
const USUAL_SOCKET = "/run/libvirt/libvirt-sock";
const CONNECT_MS = 30_000;
/** Where libvirt's clients look without a `pkipath`. */
const USUAL_PKI = [
  "/etc/pki/CA/cacert.pem",
  "/etc/pki/libvirt/clientcert.pem",
  "/etc/pki/libvirt/private/clientkey.pem",
];

const hostOf = ({ hostname }: URL): string => hostname.replace(/^\[(.*)\]$/, "$1");

async function overTls(url: URL): Promise<Duplex> {
  const folder = url.searchParams.get("pkipath");
  const paths = folder
    ? ["cacert.pem", "clientcert.pem", "clientkey.pem"].map((name) => join(folder, name))
    : USUAL_PKI;
  const [ca, cert, key] = await Promise.all(
    paths.map((path) => userFiles.readFile(path).catch(failedTo(`Cannot read '${path}'`))),
  );
  const rejectUnauthorized = url.searchParams.get("no_verify") !== "1";
  const tls = await import("node:tls");
  const socket = tls.connect({
    host: hostOf(url),
    port: Number(url.port || TLS_PORT),
    ca,
    cert,
    key,
    rejectUnauthorized,
  });
  try {
    await once(socket, "readable", { signal: AbortSignal.timeout(CONNECT_MS) }).catch(
      failedTo(`Cannot connect to '${url.host}'`),
    );
    if (socket.read(1)?.[0] !== 1)
      throw virtError("AUTH_FAILED", `'${url.host}' does not accept our certificate`);
    return socket.setKeepAlive(true, CONNECT_MS);
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

async function overSsh(url: URL): Promise<Duplex> {
  const keyFile = url.searchParams.get("keyfile");
  if (keyFile) await userFiles.requireResponsive(keyFile);
  const option = (flag: string, value: string | null): string[] => (value ? [flag, value] : []);
  // The far side runs this through a shell.
  const socket = `'${(url.searchParams.get("socket") ?? USUAL_SOCKET).replaceAll("'", "'\\''")}'`;
  const args = [
    ...["-T", "-e", "none", "-o", "BatchMode=yes", "-o", "ServerAliveInterval=10"],
    ...option("-o", url.searchParams.get("no_verify") === "1" ? "StrictHostKeyChecking=no" : null),
    ...[
      ...option("-p", url.port),
      ...option("-l", decodeURIComponent(url.username)),
      ...option("-i", keyFile),
    ],
    ...["--", hostOf(url), `nc -U ${socket}`],
  ];
  const child = spawn(requireProgram("ssh"), args);
  let said = "";
  child.stderr.on("data", (text) => {
    said = (said + text).slice(-2000);
  });
  // Node closes a child's input when it exits, which can be before its reason has been read.
  // So neither pipe's end is the line's: only "close" is.
  const [input, output] = [new PassThrough(), new PassThrough()];
  input.pipe(child.stdin).on("error", () => {});
  child.stdout.pipe(output, { end: false });
  const line = Duplex.from({ readable: output, writable: input });
  child
    .on("error", (error) => line.destroy(error))
    .once("close", () =>
      line.destroy(virtError("OPERATION_FAILED", `ssh to '${url.host}' ended: ${said.trim()}`)),
    );
  return line.once("close", () => child.kill());
}

/** A byte stream to the daemon at a libvirt URI. */
export async function dial(url: URL): Promise<Duplex> {
  const transport = /\+(\w+):/.exec(url.protocol)?.[1] ?? (url.hostname ? "tls" : "unix");
  if (transport === "tls") return overTls(url);
  if (transport === "ssh") return overSsh(url);
  if (transport !== "unix")
    throw virtError(
      "ARGUMENT_UNSUPPORTED",
      `a host outside the fleet is reached by tls, ssh or unix, and not by ${transport}`,
    );
  const path = url.searchParams.get("socket") ?? USUAL_SOCKET;
  return userFiles.connect(path).catch(failedTo(`Failed to connect socket to '${path}'`));
}

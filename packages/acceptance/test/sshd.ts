import { chmodSync, readFileSync } from "node:fs";
import { eventually, execute, Started } from "@virtbus/testkit";
import { freePort } from "./tls-host.js";

/**
 * An ssh that reads and writes none of the user's files. Returns its path.
 * Its last words arrive after it has exited, as they can on a busy host.
 */
export function privateSsh(scratch) {
  const script = `#!/bin/bash\nexec /usr/bin/ssh -F none -o UserKnownHostsFile=/dev/null "$@" 2> >(said=$(cat); sleep 0.1; echo "$said" >&2)\n`;
  const path = scratch.file("bin/ssh", script);
  chmodSync(path, 0o755);
  return path;
}

/** An sshd on loopback, with the URI of a virtbus through it. */
export async function startSshd(host) {
  const file = (name, content?) => host.scratch.file(name, content);
  for (const key of ["host-key", "key"])
    await execute("ssh-keygen", "-q", "-N", "", "-t", "ed25519", "-f", file(key));
  const port = await freePort();
  const settings = [
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey ${file("host-key")}`,
    `AuthorizedKeysFile ${file("key.pub")}`,
    ...["StrictModes no", "UsePAM no", "PidFile none"],
  ];
  // Only sshd sees that the account "daemon", which is in the socket's group, has a shell.
  const accounts = readFileSync("/etc/passwd", "utf8").replace(/^(daemon:.*:).*$/m, "$1/bin/sh");
  const script = `mount --bind "$0" /etc/passwd && mount -t tmpfs run /run && mkdir /run/sshd && exec /usr/sbin/sshd -De -f "$1"`;
  const files = [file("passwd", accounts), file("sshd_config", settings.join("\n"))];
  const sshd = new Started(["unshare", "--mount", "sh", "-c", script, ...files]);
  await eventually(() => sshd.stderr.includes("Server listening"));
  return {
    uri: `qemu+ssh://daemon@127.0.0.1:${port}/system?socket=${host.socket}&keyfile=${file("key")}&no_verify=1`,
    [Symbol.asyncDispose]: () => sshd.stop(),
  };
}

import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { connect } from "node:tls";
import { Clients, Virtbus } from "@virtbus/testkit";
import { RawClient } from "./raw-client.js";

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** A virtbus that serves TLS on loopback. */
export class TlsHost extends Virtbus {
  static async up(...options) {
    const host = new TlsHost();
    host.port = await freePort();
    await host.start("up", "--tls", `127.0.0.1:${host.port}`, ...options);
    return host;
  }

  run(...args) {
    return this.command(...args).output();
  }

  /** libvirt's clients with the three files in this folder. */
  clientsWith(folder) {
    const uri = `qemu+tls://localhost:${this.port}/system?pkipath=${folder}`;
    return Object.assign(new Clients(uri, this.scratch, this.processes), { folder });
  }

  async user(name, ...roles) {
    const options = [...roles.flatMap((role) => ["--role", role]), "--out", this.scratch.file(name)];
    return this.clientsWith(await this.run("pki", "issue", name, ...options));
  }

  /** Returns the socket, and the byte that says whether it was let in. */
  async handshake({ folder }, overrides = {}) {
    const [ca, cert, key] = ["cacert", "clientcert", "clientkey"].map((name) =>
      readFileSync(`${folder}/${name}.pem`),
    );
    const socket = connect({ host: "127.0.0.1", port: this.port, ca, cert, key, ...overrides });
    const [[verdict]] = await once(socket, "data");
    return { socket: socket.on("error", () => {}), verdict };
  }

  async raw(user) {
    return RawClient.open((await this.handshake(user)).socket);
  }

  audit() {
    const lines = readFileSync(`${this.root}/log/audit.log`, "utf8").trim().split("\n");
    return lines.map((line) => JSON.parse(line));
  }
}

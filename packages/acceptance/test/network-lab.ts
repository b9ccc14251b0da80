import { eventually, NetworkNamespace, Virtbus } from "@virtbus/testkit";

export const HOST = "198.51.100.1";
export const OUTSIDE = "198.51.100.2";

/** Tells each TCP client of port 7000 the address that it came from, then takes what it sends. Port 7001 sends 1 MB. */
const SERVERS = `
import socketserver, threading, time
class Server(socketserver.ThreadingTCPServer):
    address_family = socket.AF_INET6
class Mirror(socketserver.BaseRequestHandler):
    def handle(self): self.request.sendall(self.client_address[0].replace("::ffff:", "").encode() + b"\\n")
class Source(socketserver.BaseRequestHandler):
    def handle(self): self.request.sendall(bytes(1_000_000))
class Sink(socketserver.BaseRequestHandler):
    def handle(self):
        began, total = time.time(), 0
        while total < 1_000_000: total += len(self.request.recv(65536))
        self.request.sendall(b"%.2f\\n" % (time.time() - began))
for port, handler in [(7000, Mirror), (7001, Source), (7002, Sink)]:
    threading.Thread(target=Server(("::", port), handler).serve_forever).start()
print("serving")
`;

/** virtbus on a host of its own, with a cable to a machine outside. */
export class Lab {
  static async create(...options) {
    const lab = new Lab();
    lab.host = await NetworkNamespace.create();
    lab.outside = await NetworkNamespace.create();
    await lab.host.connect(
      lab.outside,
      "uplink",
      [`${HOST}/24`, "2001:db8:ffff::1/64"],
      [`${OUTSIDE}/24`, "2001:db8:ffff::2/64"],
    );
    await lab.outside.ip(`route add default via ${HOST}`, "route add ::/0 via 2001:db8:ffff::1");
    await lab.outside.python(SERVERS).prints(/serving/);
    lab.virtbus = new Virtbus(lab.host);
    await lab.virtbus.start("up", ...options);
    return lab;
  }

  /** Defines and starts a network on 10.N.0.0/24. */
  async network(name, number, more = "<forward/>", dhcp = "") {
    await this.virtbus.withXml("net-define", networkXml(name, number, more, dhcp));
    await this.virtbus.virsh("net-start", name);
  }

  /** Boots the sample guest, and returns its shell and leased address. */
  async guest(name, network, inner = "") {
    await this.virtbus.boot(name, { devices: nicXml(network, inner) });
    const shell = await this.virtbus.shell(name);
    const [address] = await eventually(
      async () => (await shell.run("ip -4 -o address show eth0")).match(/(?<=inet )[\d.]+/) ?? false,
    );
    const [link, , , , mac] = (await this.virtbus.virsh("domiflist", name)).split(/\s+/);
    return {
      shell,
      address,
      link,
      mac,
      run: (command) => shell.run(command),
      pings: async (to) => /1 packets received/.test(await shell.run(`ping -c 1 -W 2 ${to}`)),
    };
  }

  async [Symbol.asyncDispose]() {
    for (const part of [this.virtbus, this.outside, this.host]) await part[Symbol.asyncDispose]();
  }
}

export const networkXml = (name, number, more = "<forward/>", dhcp = "") =>
  `<network><name>${name}</name>${more}<ip address='10.${number}.0.1' prefix='24'><dhcp><range start='10.${number}.0.10' end='10.${number}.0.19'/>${dhcp}</dhcp></ip></network>`;

export const nicXml = (network, inner = "") =>
  `<interface type='network'><source network='${network}'/><model type='virtio'/>${inner}</interface>`;

/** The first line that a TCP server says, from inside a namespace. */
export const ask = (namespace, address, port) =>
  namespace
    .python(`print(socket.create_connection(("${address}", ${port}), 3).makefile().readline())`)
    .output();

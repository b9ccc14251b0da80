import { chmodSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { NetworkNamespace, VIRTBUS, Virtbus } from "@virtbus/testkit";

export function interfaceXml(type, name, content = "") {
  return `<interface type='${type}' name='${name}'>${content}</interface>`;
}

export function staticIp(address, gateway = "") {
  const [ip, prefix] = address.split("/");
  const route = gateway && `<route gateway='${gateway}'/>`;
  return `<protocol family='${ip.includes(":") ? "ipv6" : "ipv4"}'><ip address='${ip}' prefix='${prefix}'/>${route}</protocol>`;
}

/** All that a rollback must restore, from any machine's `ip`. */
export async function linkState(ip) {
  const links = JSON.parse(await ip("-json", "address")).map(
    ({ ifname, flags, mtu, master, address, addr_info }) => ({
      ifname,
      up: flags.includes("UP"),
      mtu,
      master,
      address,
      ips: addr_info
        .filter(({ scope }) => scope !== "link")
        .map(({ local, prefixlen, label, broadcast }) => [local, prefixlen, label, broadcast].join(" ")),
    }),
  );
  const routes = `${await ip("-4", "route", "show", "table", "all")}\n${await ip("-6", "route")}`
    .split("\n")
    .filter((line) => !/table local|^fe80/.test(line))
    .map((line) => line.replace(" linkdown", "").trim());
  return { links: links.sort((a, b) => a.ifname.localeCompare(b.ifname)), routes: routes.sort() };
}

/** A virtbus whose host has the cards e0 and e1. Their cables end in `lan`. */
export class InterfaceHost extends Virtbus {
  lan: NetworkNamespace;

  static async create() {
    const host = new InterfaceHost(await NetworkNamespace.create());
    host.lan = await NetworkNamespace.create();
    await host.network.connect(host.lan, "e0", [], ["10.0.0.1/24", "fd00::1/64"]);
    await host.network.connect(host.lan, "e1", [], []);
    await host.network.ip("link set e0 down", "link set e1 down");
    return host;
  }

  ip = (...words) => this.network.run("ip", ...words);

  links() {
    return linkState(this.ip);
  }

  defineInterface(type, name, content = "", ...flags) {
    return this.withXml("iface-define", interfaceXml(type, name, content), ...flags);
  }

  /** Not by `virsh iface-destroy`, whose exit status in libvirt 9.0 is 1 even when it succeeds. */
  async destroy(...names) {
    await this.python(
      `for name in ${JSON.stringify(names)}: libvirt.open(URI).interfaceLookupByName(name).destroy()`,
    ).output();
  }

  /** Serves, with this bash script in place of `ip`. */
  async startWithIp(script, ...command) {
    const path = this.scratch.file("bin/ip", `#!/bin/bash\n${script}\n`);
    chmodSync(path, 0o755);
    const started = this.network.start(
      "env",
      `PATH=${dirname(path)}:${process.env.PATH}`,
      VIRTBUS,
      ...command,
      "--root",
      this.root,
    );
    await started.prints(/virtbus is ready/);
    return started;
  }

  dhcpClients() {
    const folder = join(this.root, "run/interfaces/dhcp");
    return (existsSync(folder) ? readdirSync(folder) : [])
      .filter((file) => file.endsWith(".json"))
      .map((file) => JSON.parse(readFileSync(join(folder, file), "utf8")).process.pid);
  }

  async [Symbol.asyncDispose]() {
    await this.kill();
    for (const pid of this.dhcpClients().filter((pid) => existsSync(`/proc/${pid}`)))
      process.kill(-pid, "SIGKILL");
    await this.lan[Symbol.asyncDispose]();
    await this.network[Symbol.asyncDispose]();
    await super[Symbol.asyncDispose]();
  }
}

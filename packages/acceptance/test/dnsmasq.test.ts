import { randomUUID } from "node:crypto";
import { chmodSync, mkdirSync, writeFileSync } from "node:fs";
import { guestXml, lacksRoot, NetworkNamespace, Virtbus } from "@virtbus/testkit";
import { expect, test } from "vitest";

test.skipIf(lacksRoot("networks"))(
  "under a root that dnsmasq cannot enter, hosts still resolve, and IPv6 leases go with their guest",
  async () => {
    await using host = await NetworkNamespace.create();
    await using virtbus = new Virtbus(host);
    mkdirSync(virtbus.root);
    chmodSync(virtbus.root, 0o700);
    await virtbus.start("up");
    const uuid = randomUUID();
    const v6 =
      "<ip family='ipv6' address='2001:db8::1' prefix='64'><dhcp><range start='2001:db8::10' end='2001:db8::19'/></dhcp></ip>";
    await virtbus.withXml(
      "net-define",
      `<network><name>six</name><uuid>${uuid}</uuid><ip address='10.6.0.1' prefix='24'/>${v6}</network>`,
    );
    // The sample guest has no DHCPv6 client, so its lease is from an earlier run.
    const lease = (last) => `0 1 2001:db8::${last} * 00:03:00:01:52:54:00:00:00:${last}\n`;
    writeFileSync(
      `${virtbus.root}/lib/networks/leases/${uuid}`,
      `duid 00:03:00:01:52:54:00:00:00:01\n${lease(10)}${lease(11)}`,
    );
    await virtbus.virsh("net-start", "six");
    await virtbus.virsh(
      "net-update",
      "six",
      "add",
      "dns-host",
      "<host ip='10.6.0.9'><hostname>nine</hostname></host>",
    );
    const query = `s = socket.socket(type=socket.SOCK_DGRAM); s.settimeout(20)
s.sendto(bytes([0, 1, 1, 0, 0, 1] + [0] * 6) + b"\\4nine\\0\\0\\1\\0\\1", ("10.6.0.1", 53)); print(socket.inet_ntoa(s.recv(99)[-4:]))`;

    await virtbus.withXml(
      "create",
      guestXml("g", {
        devices:
          "<interface type='network'><source network='six'/><mac address='52:54:00:00:00:10'/></interface>",
      }),
    );
    expect(await virtbus.virsh("domifaddr", "g")).toMatch(/ipv6\s+2001:db8::10\/64$/);
    await virtbus.virsh("destroy", "g");
    expect((await virtbus.virsh("net-dhcp-leases", "six")).match(/2001\S+/g)).toEqual(["2001:db8::11/64"]);
    expect(await host.python(query).output()).toBe("10.6.0.9");
  },
);

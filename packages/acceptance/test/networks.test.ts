import { eventually, fitsSchema, guestXml, lacksRoot, processesWith } from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { ask, HOST, Lab, nicXml, OUTSIDE } from "./network-lab.js";

describe.skipIf(lacksRoot("networks"))("guests on a NAT network", () => {
  const it = {};
  const virsh = (...args) => it.lab.virtbus.virsh(...args);
  const update = (command, section, xml, ...flags) =>
    virsh("net-update", "lan", command, section, xml, ...flags);
  const seenOutside = (guest, address = OUTSIDE) => guest.run(`nc -w 3 ${address} 7000 </dev/null`);

  beforeAll(async () => {
    it.lab = await Lab.create();
    it.before = await it.lab.host.snapshot();
    const more = `<forward><nat ipv6='yes'/></forward><mtu size='1400'/><domain name='lan.test' localOnly='yes'/>
      <dns><txt name='note.lan.test' value='a "b" #c,second'/><srv service='ldap' protocol='tcp' domain='lan.test' target='db.lan.test' port='389'/>
      <host ip='10.1.0.200'><hostname>db</hostname></host></dns><ip family='ipv6' address='2001:db8:1::1' prefix='64'/>
      <route address='10.77.0.0' prefix='16' gateway='10.1.0.50'/>`;
    await it.lab.network("lan", 1, more, "<host mac='52:54:00:00:00:50' name='fixed' ip='10.1.0.50'/>");
    const forwards = `<portForward proto='tcp'><range start='8080' to='80'/></portForward>
      <portForward proto='udp'><range start='6968' end='6970' to='68'/><range start='6968' exclude='yes'/></portForward>`;
    [it.web, it.other] = await Promise.all([
      it.lab.guest("web", "lan", `<mac address='52:54:00:00:00:50'/>${forwards}`),
      it.lab.guest("other", "lan"),
    ]);
    await it.web.run("(nc -ll -p 80 -e echo from-web &)");
  });
  afterAll(() => it.lab[Symbol.asyncDispose]());

  test("get leases, fixed or from the range, which virsh shows", async () => {
    expect([it.web.address, it.other.address]).toEqual([
      "10.1.0.50",
      expect.stringMatching(/^10\.1\.0\.1\d$/),
    ]);
    expect(await virsh("net-dhcp-leases", "lan", "--mac", it.web.mac)).toMatch(
      /^\S+ \S+\s+52:54:00:00:00:50\s+ipv4\s+10\.1\.0\.50\/24\s+fixed\s+\S+$/,
    );
    expect(await virsh("domifaddr", "other")).toMatch(
      new RegExp(`^vnet\\d\\s+${it.other.mac}\\s+ipv4\\s+${it.other.address}/24$`),
    );
    expect(await virsh("domhostname", "web", "--source", "lease")).toBe("fixed");
    expect(await it.other.pings("10.1.0.1")).toBe(true);
    expect(await virsh("domifaddr", "other", "--source", "arp")).toContain(it.other.address);
    expect(await it.lab.host.run("ip", "link", "show", it.web.link)).toMatch(/mtu 1400 .*master virbr1/);
    expect(await it.lab.host.run("ip", "route")).toContain("10.77.0.0/16 via 10.1.0.50 dev virbr1");
  });

  test("have live XML that fits libvirt's schemas", async () => {
    const network = await virsh("net-dumpxml", "lan");
    expect(network).toContain("<network connections='2'>");
    await fitsSchema(network, "network");
    const [, port] =
      (await virsh("dumpxml", "other")).match(/<source network='lan' portid='(.*?)' bridge='virbr1'\/>/) ??
      [];
    await fitsSchema(await virsh("net-port-dumpxml", "lan", port), "networkport");
    await fitsSchema(await virsh("dumpxml", "web"), "domain");
    expect(await virsh("dumpxml", "web", "--migratable")).not.toMatch(/portid|vnet|virbr/);
  });

  test("resolve each other, and the network's hosts and records", async () => {
    expect(await it.other.run("nslookup -type=a fixed.lan.test")).toContain("10.1.0.50");
    expect(await it.other.run("nslookup -type=a db.lan.test")).toContain("10.1.0.200");
    expect(await it.other.run("nslookup -type=txt note.lan.test")).toContain('a "b" #c');
    expect(await it.other.run("nslookup -type=srv _ldap._tcp.lan.test")).toContain("0 0 389 db.lan.test");
  });

  test("reach the outside under the host's address, and cannot be reached from there", async () => {
    expect(await seenOutside(it.other)).toBe(HOST);
    await eventually(async () =>
      expect(await seenOutside(it.other, "2001:db8:ffff::2")).toBe("2001:db8:ffff::1"),
    );
    await expect(ask(it.lab.outside, "10.1.0.50", 80)).rejects.toThrow(/refused/);
    expect(await virsh("domifstat", "other", it.other.link)).toMatch(/rx_bytes [1-9].*tx_packets [1-9]/s);
    expect(await virsh("domstats", "other", "--interface")).toMatch(
      /net.0.name=vnet\d.*net.0.tx.bytes=[1-9]/s,
    );
  });

  test("answer on a forwarded port: from outside, from the host's own addresses, and from a sibling", async () => {
    const { outside, host } = it.lab;
    for (const [from, to] of [
      [outside, HOST],
      [host, HOST],
      [host, "10.1.0.1"],
      [host, "127.0.0.1"],
    ]) {
      expect(await ask(from, to, 8080), to).toBe("from-web");
    }
    expect(await it.other.run(`nc -w 3 ${HOST} 8080 </dev/null`)).toBe("from-web");

    // The guest has no UDP server, so this watches its link.
    const tap = host.python(`
s = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0x300); s.bind(("${it.web.link}", 3)); print("listening")
while not (frame := s.recv(99)).endswith(b"over-udp"): pass
print(socket.inet_ntoa(frame[30:34]), int.from_bytes(frame[36:38]))`);
    await tap.prints(/listening/);
    await outside
      .python(
        `[socket.socket(type=socket.SOCK_DGRAM).sendto(b"over-udp", ("${HOST}", port)) for port in (6968, 6969)]`,
      )
      .output();
    expect(await tap.output()).toMatch(/10\.1\.0\.50 69$/);
  });

  test("cannot reach the host's loopback, though it can reach them", async () => {
    await it.lab.host
      .python(
        's = socket.create_server(("127.0.0.1", 9000)); print("up"); s.accept()[0].sendall(b"private\\n")',
      )
      .prints(/up/);
    await it.other.run(
      "sysctl -w net.ipv4.conf.all.route_localnet=1; ip address flush dev lo; ip route add 127.0.0.1 via 10.1.0.1",
    );
    expect(await it.other.run("nc -w 2 127.0.0.1 9000 </dev/null")).not.toContain("private");
  });

  test("cannot take a port that another guest or the host has", async () => {
    const start = (port) =>
      it.lab.virtbus.withXml(
        "create",
        guestXml("rival", {
          devices: nicXml("lan", `<portForward proto='tcp'><range start='${port}'/></portForward>`),
        }),
      );
    await expect(start(8080)).rejects.toThrow("resource busy: tcp port 8080 is already forwarded to 'web'");
    await expect(start(9000)).rejects.toThrow("tcp port 9000 is in use by a program on the host");
  });

  test("stay on line through net-update, and their forwarded port follows a new address", async () => {
    const [dnsmasq] = processesWith(`--conf-file=${it.lab.virtbus.root}`);
    await update("add-last", "dns-host", "<host ip='10.1.0.201'><hostname>new</hostname></host>", "--live");
    await update(
      "modify",
      "ip-dhcp-host",
      "<host mac='52:54:00:00:00:50' name='fixed' ip='10.1.0.51'/>",
      "--live",
      "--config",
      "--parent-index",
      "1",
    );
    expect(processesWith(`--conf-file=${it.lab.virtbus.root}`)).toEqual([dnsmasq]);
    await update("add-first", "dns-txt", "<txt name='more.lan.test' value='added'/>");
    await update("add-last", "portgroup", "<portgroup name='later'/>", "--config");
    expect(await it.other.run("nslookup -type=a new.lan.test; nslookup -type=txt more.lan.test")).toMatch(
      /10\.1\.0\.201.*added/s,
    );
    expect(await virsh("net-dumpxml", "lan")).not.toContain("later");
    expect(await virsh("net-dumpxml", "lan", "--inactive")).toMatch(/^(?!.*added).*10\.1\.0\.51.*later/s);

    await it.web.run("killall udhcpc; udhcpc -q -i eth0 -s /etc/dhcp-event");
    expect(await it.web.run("ip -4 -o address show eth0")).toContain("10.1.0.51/24");
    await eventually(async () => expect(await ask(it.lab.outside, HOST, 8080)).toBe("from-web"));
  });

  test("can have their cable pulled", async () => {
    await virsh("domif-setlink", "other", it.other.link, "down");
    expect(await virsh("domif-getlink", "other", it.other.link)).toMatch(/down$/);
    expect(await it.other.run("cat /sys/class/net/eth0/carrier")).toBe("0");
    await virsh("domif-setlink", "other", it.other.mac, "up");
    expect(await it.other.pings(OUTSIDE)).toBe(true);
  });

  test("are held to their rate in both directions", async () => {
    await virsh("domiftune", "other", it.other.link, "--inbound", "400", "--outbound", "250", "--live");
    expect(await virsh("domiftune", "other", it.other.link)).toMatch(
      /inbound.average: 400.*outbound.average: 250/s,
    );
    const [, down] =
      (await it.other.run(`time nc ${OUTSIDE} 7001 </dev/null >/dev/null`)).match(/real\s+0m ([\d.]+)s/) ??
      [];
    const up = await it.other.run(`(head -c 1000000 /dev/zero; sleep 5) | nc ${OUTSIDE} 7002`);
    // A busy machine can only make them slower, so only the lower bounds are the limit's doing.
    expect([Number(down) > 2.3, Number(up) > 3.7], `${down} s and ${up} s`).toEqual([true, true]);
    await expect(virsh("domiftune", "other", it.other.link, "--inbound", "1,1,4000000")).rejects.toThrow(
      /burst cannot be more than/,
    );
    await virsh("domiftune", "other", it.other.link, "--inbound", "0", "--outbound", "0");
    expect(await it.lab.host.run("tc", "qdisc")).not.toContain("htb");
  });

  test("keep it all while virtbus is killed, and after it is back", async () => {
    const { virtbus, host, outside } = it.lab;
    const before = {
      state: await host.snapshot(),
      xml: await virsh("net-dumpxml", "lan"),
      dnsmasq: processesWith(`--conf-file=${virtbus.root}`),
    };
    await virtbus.kill();
    expect(await ask(outside, HOST, 8080)).toBe("from-web");
    await virtbus.start("up");
    const lines = (text) => text.split("\n").sort();
    expect(lines(await host.snapshot())).toEqual(lines(before.state));
    expect({
      xml: await virsh("net-dumpxml", "lan"),
      dnsmasq: processesWith(`--conf-file=${virtbus.root}`),
    }).toEqual({ xml: before.xml, dnsmasq: before.dnsmasq });
    const shell = await virtbus.shell("other");
    it.other = { ...it.other, run: (command) => shell.run(command) };

    process.kill(before.dnsmasq[0], "SIGKILL");
    await eventually(async () =>
      expect(await it.other.run("nslookup -type=a new.lan.test")).toContain("10.1.0.201"),
    );
  });

  test("get their rules back after a flush, and a way through Docker's drop policy", async () => {
    const docker =
      "table ip filter { chain DOCKER-USER { }; chain FORWARD { type filter hook forward priority 0; policy drop; jump DOCKER-USER; }; }";
    await it.lab.host.run("nft", `flush ruleset; ${docker}`);
    await eventually(async () => expect(await seenOutside(it.other)).toBe(HOST));
    expect(await ask(it.lab.outside, HOST, 8080)).toBe("from-web");
    await expect(ask(it.lab.outside, "10.1.0.51", 80)).rejects.toThrow(/refused/);

    await it.lab.host.run(
      "nft",
      "table inet strict { chain passing { type filter hook forward priority 5; policy drop; }; }",
    );
    expect(await it.lab.virtbus.command("doctor").output()).toMatch(
      /^note\s+other firewalls.*: inet strict passing$/m,
    );
    await it.lab.host.run("nft", "delete table inet strict");
  });

  test("are plugged in again after net-destroy and net-start", async () => {
    await virsh("net-destroy", "lan");
    expect(await it.lab.host.run("nft", "list", "chain", "ip", "filter", "DOCKER-USER")).not.toContain(
      "virbr",
    );
    await it.lab.host.run("nft", "delete table ip filter");
    await virsh("net-start", "lan");
    await eventually(async () => expect(await seenOutside(it.other)).toBe(HOST));
    expect(await ask(it.lab.host, "127.0.0.1", 8080)).toBe("from-web");
  });

  test("keep their lease for a snapshot's memory, whether they run or not at the revert", async () => {
    await virsh("snapshot-create-as", "other", "kept", "--memspec", it.lab.virtbus.scratch.file("memory"));
    await virsh("snapshot-revert", "other", "kept");
    expect(await virsh("domifaddr", "other")).toContain(it.other.address);
    await virsh("destroy", "other");
    await virsh("snapshot-revert", "other", "kept");
    expect(await virsh("domifaddr", "other")).toContain(it.other.address);
    await virsh("snapshot-delete", "other", "kept", "--metadata");
  });

  test("keep their lease while saved, give it up when they stop, and leave nothing behind", async () => {
    await virsh("managedsave", "other");
    expect(await virsh("net-dhcp-leases", "lan")).toContain(it.other.address);
    await virsh("start", "other");
    await virsh("destroy", "other");
    expect(await virsh("net-dhcp-leases", "lan")).not.toContain(it.other.address);
    await virsh("managedsave", "web");
    expect(await it.lab.host.snapshot()).not.toMatch(/8080|vnet/);
    await virsh("undefine", "web", "--managed-save");
    expect(await virsh("net-dhcp-leases", "lan")).toBe("");
    await virsh("net-destroy", "lan");
    expect(await it.lab.host.snapshot()).toBe(it.before);
    expect(processesWith(`--conf-file=${it.lab.virtbus.root}`)).toEqual([]);
    expect(it.lab.virtbus.log).not.toContain('"error"');
  });
});

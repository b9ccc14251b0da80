import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { escapeXml, eventually, execute, fitsSchema, lacksRoot } from "@virtbus/testkit";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { InterfaceHost, interfaceXml, staticIp } from "./interface-host.js";

const ONBOOT = "<start mode='onboot'/>";
const bridgeOf = (...names) =>
  `<bridge>${names.map((name) => interfaceXml("ethernet", name)).join("")}</bridge>`;

describe.skipIf(lacksRoot("changing host interfaces"))("host interfaces", () => {
  let host: InterfaceHost;
  beforeEach(async () => {
    host = await InterfaceHost.create();
    await host.start("up");
  });
  afterEach(() => host[Symbol.asyncDispose]());

  /** Only a host that has the address, and can be reached, refuses a connection. */
  const answers = (address) =>
    expect(host.lan.python(`socket.create_connection(("${address}", 9))`).output()).rejects.toThrow(
      /Connection refused/,
    );

  /** What a distribution might have made of e0, with more than interface XML can say. */
  const setUpByHand = () =>
    host.network.ip(
      "link set e0 up mtu 1400",
      "address add 10.0.0.2/24 broadcast + dev e0",
      "address add 10.0.0.3/24 dev e0 label e0:web",
      "address add fd00::2/64 dev e0 nodad",
      "route add default via 10.0.0.1",
      "route add 10.7.0.0/16 nexthop via 10.0.0.1 nexthop via 10.0.0.9 weight 2",
      "route add 10.8.0.0/16 via 10.0.0.1 table 7 metric 3 mtu 1300",
      "route add fd07::/64 via fd00::1",
    );

  test("the host's own links are listed, looked up and described", async () => {
    await setUpByHand();
    await host.network.ip("link set e1 address 02:00:00:00:00:0a", "tuntap add vnet0 mode tap");
    const script = `c = libvirt.openReadOnly(URI)
print(c.listInterfaces(), c.listDefinedInterfaces(), c.numOfInterfaces(), c.numOfDefinedInterfaces())
print(c.interfaceLookupByMACString("02:00:00:00:00:0A").name(), [i.isActive() for i in c.listAllInterfaces()])
for call in (lambda: c.interfaceLookupByName("no"), lambda: c.interfaceLookupByMACString("no")):
  try: call()
  except libvirt.libvirtError as e: print(e.get_error_code(), e.get_error_domain(), e)`;
    expect((await host.python(script).output()).split("\n")).toEqual([
      "['e0', 'lo'] ['e1'] 2 1",
      "e1 [1, 0, 1]",
      "57 26 Interface not found: couldn't find interface named 'no'",
      "57 26 Interface not found: couldn't find interface with MAC address 'no'",
    ]);
    const xml = await host.virsh("iface-dumpxml", "e0");
    await fitsSchema(xml, "interface");
    expect(xml).toMatch(/size='1400'.*'10.0.0.2' prefix='24'.*gateway='10.0.0.1'.*'fd00::2'/s);
    await host.network.ip("link set e0 address 02:00:00:00:00:0a");
    await expect(host.virsh("iface-name", "02:00:00:00:00:0a")).rejects.toThrow(
      /matches multiple interfaces/,
    );

    await host.virsh("iface-start", "e1");
    await host.destroy("e0");
    expect(await host.virsh("iface-list")).toMatch(/^e1 +active.*\n lo [^\n]*$/);
    expect(await host.ip("address", "show", "e0")).toContain("10.0.0.2/24");
    await expect(host.virsh("iface-undefine", "e0")).rejects.toThrow(/has no definition/);
    await expect(host.destroy("lo")).rejects.toThrow(/loopback/);
  });

  test("a static interface is defined, started, stopped and undefined, and audited by name", async () => {
    await host.network.ip(
      "link set e1 up",
      "address add 10.1.0.2/24 dev e1",
      "route add default via 10.1.0.1",
    );
    const addresses = staticIp("10.0.0.2/24", "10.0.0.1") + staticIp("FD00:0::2/64", "fd00::1");
    await host.defineInterface(
      "ethernet",
      "e0",
      `<mtu size='1400'/><mac address='02:00:00:00:00:0b'/>${addresses}`,
      "--validate",
    );
    await host.virsh("iface-start", "e0");
    expect(await host.ip("address", "show", "e0")).toMatch(
      /mtu 1400.*02:00:00:00:00:0b.*10.0.0.2\/24.*fd00::2\/64/s,
    );
    expect(await host.ip("route", "show", "default")).toMatch(
      /via 10.1.0.1 dev e1 *\n.*via 10.0.0.1 dev e0 .*metric 1/,
    );
    await answers("10.0.0.2");
    await expect(host.virsh("iface-start", "e0")).rejects.toThrow(/already running/);

    await host.defineInterface("ethernet", "e0", staticIp("10.0.0.7/24"));
    expect(await host.virsh("iface-dumpxml", "e0")).toContain("10.0.0.2");
    expect(await host.virsh("iface-dumpxml", "e0", "--inactive")).toContain("10.0.0.7");
    await host.destroy("e0");
    expect(await host.ip("-brief", "address", "show", "e0")).toMatch(/DOWN$/);
    await expect(host.destroy("e0")).rejects.toThrow(/not running/);
    await host.virsh("iface-undefine", "e0");
    expect(await host.virsh("iface-dumpxml", "e0", "--inactive")).not.toContain("10.0.0.7");
    await eventually(() =>
      expect(readFileSync(join(host.root, "log/audit.log"), "utf8")).toMatch(/InterfaceDestroy.*"name":"e0"/),
    );
  });

  test("iface-bridge moves a card's addresses to a bridge, and iface-unbridge moves them back", async () => {
    await setUpByHand();
    const mac = await host.virsh("iface-mac", "e0");
    await host.virsh("iface-bridge", "e0", "br0");
    expect(await host.ip("-details", "address", "show", "br0")).toMatch(
      /mtu 1400.*delay 200.*stp_state 1.*10.0.0.2\/24/s,
    );
    expect(await host.virsh("iface-mac", "br0")).toBe(mac);
    expect(await host.ip("address", "show", "e0")).toMatch(/^(?!.*10\.0\.0).*master br0/s);
    expect(await host.ip("route", "show", "default")).toContain("via 10.0.0.1 dev br0");
    await fitsSchema(await host.virsh("iface-dumpxml", "br0"), "interface");

    await host.virsh("iface-unbridge", "br0");
    expect(await host.ip("link")).not.toContain("br0");
    expect(await host.ip("route", "show", "default")).toContain("via 10.0.0.1 dev e0");
    await answers("10.0.0.2");
  });

  test("a bridge that virtbus did not make is emptied by iface-unbridge, and not deleted", async () => {
    await host.network.ip(
      "link add br0 type bridge",
      "link set e0 master br0 up",
      "link set br0 up",
      "address add 10.0.0.2/24 dev br0",
    );
    await host.withXml("iface-define", await host.virsh("iface-dumpxml", "br0", "--inactive"), "--validate");
    await host.virsh("iface-unbridge", "br0");
    expect(await host.ip("-brief", "address", "show", "br0")).toMatch(/DOWN$/);
    await answers("10.0.0.2");
  });

  test("a start that fails, or is refused, leaves the links as they were", async () => {
    await setUpByHand();
    await host.network.ip("link add theirs type bridge", "link set e1 master theirs", "link set theirs up");
    const before = await host.links();
    for (const [content, message] of [
      [bridgeOf("e0") + staticIp("10.0.0.2/24", "172.16.0.1"), /via 172.16.0.1.*invalid gateway/],
      [`${bridgeOf("e0")}<mtu size='70000'/>`, /mtu 70000/],
      [bridgeOf("e0", "e9"), /no link named 'e9'/],
      [bridgeOf("e0", "e1"), /'e1' is a member of 'theirs'/],
      [bridgeOf("lo"), /loopback/],
      [`${bridgeOf("e0")}<colour/>`, /does not support \/interface\/colour/],
    ]) {
      await host.defineInterface("bridge", "br0", content);
      await expect(host.virsh("iface-start", "br0")).rejects.toThrow(message);
      expect(await host.links()).toEqual(before);
    }
    await expect(host.defineInterface("bridge", "br0", "<bridge/><colour/>", "--validate")).rejects.toThrow(
      /failed to validate/,
    );
    await expect(host.virsh("iface-unbridge", "theirs")).rejects.toThrow(/has no definition/);
    expect(await host.links()).toEqual(before);
  });

  test.each([
    ["a rollback", () => host.virsh("iface-rollback")],
    ["a crash", () => host.crashAndRestart()],
  ])("%s restores definitions and links", async (_, end) => {
    await setUpByHand();
    await host.defineInterface("bridge", "old", bridgeOf("e1") + staticIp("10.1.0.2/24"));
    await host.virsh("iface-begin; iface-start old; iface-commit");
    await host.network.ip("tuntap add vnet0 mode tap", "link set vnet0 master old up");
    const state = async () => [
      await host.links(),
      await host.virsh("iface-list --all; iface-dumpxml old --inactive"),
    ];
    const before = await state();

    await host.virsh("iface-begin");
    await expect(host.virsh("iface-begin")).rejects.toThrow(/another transaction/);
    await host.virsh("iface-destroy old; iface-undefine old");
    await host.defineInterface(
      "bridge",
      "new",
      ONBOOT + bridgeOf("e0", "e1") + staticIp("10.0.0.8/24", "10.0.0.1"),
    );
    await host.virsh("iface-start", "new");
    expect(await host.ip("link")).not.toContain("old");
    await end();
    expect(await state()).toEqual(before);
    await expect(host.virsh("iface-commit")).rejects.toThrow(/no transaction running/);
    await host.destroy("old");
    expect(await host.ip("link")).not.toContain("old");
  });

  test("a crash in the middle of a start is undone", async () => {
    await setUpByHand();
    const before = await host.links();
    await host.defineInterface("bridge", "br0", bridgeOf("e0") + staticIp("10.0.0.8/24"));
    await host.kill();
    const ip = await execute("sh", "-c", "command -v ip");
    const dying = await host.startWithIp(`[ "$2" != replace ] || exec kill -9 $PPID; exec ${ip} "$@"`, "up");
    await expect(host.virsh("iface-start", "br0")).rejects.toThrow();
    await dying.ended;
    expect(await host.links()).not.toEqual(before);
    await host.start("up");
    expect(await host.links()).toEqual(before);
  });

  test("onboot starts once for each boot, after an open transaction is rolled back, and hotplug when its card comes", async () => {
    await host.defineInterface("ethernet", "e0", ONBOOT + staticIp("10.0.0.2/24"));
    await host.defineInterface("bridge", "br0", ONBOOT + bridgeOf("e0") + staticIp("10.0.0.3/24"));
    await host.defineInterface("ethernet", "usb0", `<start mode='hotplug'/>${staticIp("10.5.0.2/24")}`);
    await host.crashAndRestart();
    expect(await host.virsh("iface-list")).toMatch(/^lo [^\n]*$/);

    await host.virsh("iface-begin; iface-undefine br0");
    await host.defineInterface("ethernet", "e1", ONBOOT);
    await host.kill();
    const bootId = readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim();
    for (const file of ["run/interfaces/autostarted", "lib/interfaces/undo/transaction.json"]) {
      const path = join(host.root, file);
      writeFileSync(path, readFileSync(path, "utf8").replace(bootId, "an earlier boot"));
    }
    await host.start("up");
    expect((await host.virsh("iface-list")).match(/\w+(?= +active)/g)).toEqual(["br0", "e0", "lo"]);
    expect(await host.ip("address")).not.toContain("10.0.0.2/");

    await host.network.ip("link add usb0 type veth peer name far");
    await eventually(async () => (await host.ip("address", "show", "usb0")).includes("10.5.0.2/24"));
  });

  test("DHCP gets leases, outlives the service, is revived, and follows a rollback", async () => {
    const hostFiles = () => [
      readFileSync("/etc/resolv.conf", "utf8"),
      readdirSync("/var/lib/dhcpcd"),
      readFileSync("/proc/sys/kernel/hostname", "utf8"),
    ];
    const before = hostFiles();
    host.lan.start(
      ...[
        "dnsmasq",
        "-k",
        "-C",
        "/dev/null",
        "-p0",
        "--pid-file=",
        "--no-ping",
        "--leasefile-ro",
        "--enable-ra",
      ],
      ...[
        "-F",
        "10.0.0.50,10.0.0.50",
        "-F",
        "fd00::50,fd00::50,slaac",
        "-O",
        "6,10.0.0.53",
        "-O",
        "12,renamed",
      ],
    );
    const addresses = () => host.ip("-brief", "address", "show", "e0");
    const leased = () => eventually(async () => expect(await addresses()).toContain("10.0.0.50/24"));
    await host.defineInterface(
      "ethernet",
      "e0",
      "<protocol family='ipv4'><dhcp/></protocol><protocol family='ipv6'><autoconf/><dhcp/></protocol>",
    );
    await host.virsh("iface-start", "e0");
    await leased();
    await eventually(async () =>
      expect(await addresses()).toMatch(/^(?=.*fd00::50\/128)(?=.*fd00::[\w:]+\/64)/),
    );
    expect(await host.ip("route", "show", "default")).toContain("via 10.0.0.1 dev e0");

    const [client] = host.dhcpClients();
    await host.crashAndRestart();
    expect(host.dhcpClients()).toEqual([client]);
    await host.virsh("iface-begin");
    await host.destroy("e0");
    expect(await addresses()).toMatch(/DOWN$/);
    expect(host.dhcpClients()).toEqual([]);
    await eventually(() => !existsSync(`/proc/${client}`));
    await host.virsh("iface-rollback");
    await leased();

    const [second] = host.dhcpClients();
    process.kill(second, "SIGKILL");
    // Its helpers share its process group, and must not be left behind.
    await eventually(() => expect(() => process.kill(-second, 0)).toThrow(/ESRCH/));
    await eventually(() => host.dhcpClients().some((pid) => pid !== second));
    await host.destroy("e0");
    expect(await addresses()).toMatch(/DOWN$/);
    expect(await host.ip("-details", "link", "show", "e0")).toContain("addrgenmode eui64");
    expect(hostFiles()).toEqual(before);
  });

  test.each(["-help", "a'\"#$(b),;", "__proto__"])("the name %s is only a name", async (name) => {
    const before = await host.links();
    await host.virsh("iface-begin");
    await host.defineInterface(
      "bridge",
      escapeXml(name),
      `${bridgeOf("e0")}<protocol family='ipv4'><ip address='10.0.0.2'/><dhcp/><route gateway='10.0.0.1'/></protocol>`,
    );
    await host.virsh("iface-start", "--interface", name);
    expect((await host.links()).links.find(({ ifname }) => ifname === "e0").master).toBe(name);
    await eventually(() =>
      readFileSync(join(host.root, "log/dhcp", `${name}.log`), "utf8").includes(`${name}: soliciting`),
    );
    await host.virsh("iface-rollback");
    expect(await host.links()).toEqual(before);
  });
});

import { eventually, fitsSchema, guestXml, lacksRoot } from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { ask, HOST, Lab, nicXml, OUTSIDE } from "./network-lab.js";

const reference = (filter, variables = {}) =>
  `<filterref filter='${filter}'>${Object.entries(variables)
    .flatMap(([name, values]) =>
      [values].flat().map((value) => `<parameter name='${name}' value='${value}'/>`),
    )
    .join("")}</filterref>`;

describe.skipIf(lacksRoot("network filters"))("network filters", () => {
  const it = {};
  const virsh = (...args) => it.lab.virtbus.virsh(...args);
  const define = (name, content, more = "") => {
    const uuid = Buffer.from(name.padEnd(16)).toString("hex");
    return it.lab.virtbus.withXml(
      "nwfilter-define",
      `<filter name='${name}' ${more}><uuid>${uuid}</uuid>${content}</filter>`,
    );
  };
  const create = (name, inner) =>
    it.lab.virtbus.withXml("create", guestXml(name, { devices: nicXml("lan", inner) }));

  /** Runs `commands` in the guest, and returns the source of every ARP and IPv4 frame that got through to the bridge. */
  async function gotThrough(guest, commands) {
    const listener = it.lab.host.python(`
s = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0x300); s.bind(("virbr1", 3)); print("listening")
while True:
    frame, (_, kind, direction, *_) = s.recvfrom(99)
    if direction != 4 and kind in (0x800, 0x806): print(frame[6:12].hex(":"), *(["arp", socket.inet_ntoa(frame[28:32])] if kind == 0x806 else ["ip", socket.inet_ntoa(frame[26:30])]))`);
    await listener.prints(/listening\n/);
    await guest.run(commands);
    await listener.stop();
    return new Set(listener.stdout.trim().split("\n").slice(1));
  }

  const spoofs = (address) =>
    `ip address add 10.1.0.99/24 dev eth0; ping -c 1 -W 1 -I 10.1.0.99 10.1.0.255; arping -c 1 -w 1 -U -I eth0 10.1.0.99; ip address del 10.1.0.99/24 dev eth0;` +
    `m=$(cat /sys/class/net/eth0/address); ip link set eth0 address 52:54:00:66:66:66; ping -c 1 -W 1 10.1.0.255; ip link set eth0 address $m; ping -c 1 -W 1 -I ${address} 10.1.0.255`;

  beforeAll(async () => {
    it.lab = await Lab.create();
    await it.lab.network("lan", 1);
    it.before = await it.lab.host.snapshot();
    await define("mine", "<filterref filter='clean-traffic'/>");
    [it.clean, it.free] = await Promise.all([
      it.lab.guest("clean", "lan", reference("mine", { CTRL_IP_LEARNING: "dhcp" })),
      it.lab.guest("free", "lan"),
    ]);
    for (const guest of [it.clean, it.free])
      await guest.run("for port in 22 80; do (nc -ll -p $port -e echo hello &); done");
  });
  afterAll(() => it.lab[Symbol.asyncDispose]());

  test("the standard ones are there, and fit libvirt's schema", async () => {
    const names = (await virsh("nwfilter-list")).split("\n").map((line) => line.trim().split(/\s+/)[1]);
    expect(names).toEqual(
      expect.arrayContaining([
        "clean-traffic",
        "clean-traffic-gateway",
        "no-mac-spoofing",
        "allow-dhcp-server",
        "qemu-announce-self",
      ]),
    );
    for (const name of names) await fitsSchema(await virsh("nwfilter-dumpxml", name), "nwfilter");
    await fitsSchema(await virsh("nwfilter-binding-dumpxml", it.clean.link), "nwfilterbinding");
  });

  test("clean-traffic learns the leased address, and drops a spoofed MAC, IP and ARP that an unfiltered guest gets through", async () => {
    const { clean, free } = it;
    expect([
      await clean.pings(OUTSIDE),
      await clean.pings(free.address),
      await free.pings(clean.address),
    ]).toEqual([true, true, true]);
    expect([...(await gotThrough(free, spoofs(free.address)))]).toEqual(
      expect.arrayContaining([
        `${free.mac} ip 10.1.0.99`,
        `${free.mac} arp 10.1.0.99`,
        `52:54:00:66:66:66 ip ${free.address}`,
      ]),
    );
    const seen = [...(await gotThrough(clean, spoofs(clean.address)))];
    expect(seen).toContain(`${clean.mac} ip ${clean.address}`);
    expect(seen.filter((line) => /\.99$|66:66:66/.test(line))).toEqual([]);
  });

  test("an edit reaches the running guest, and connection rules let replies through", async () => {
    const rules = `<rule action='accept' direction='in'><tcp dstportstart='22'/></rule>
      <rule action='accept' direction='out'><tcp dstipaddr='${OUTSIDE}' dstportstart='7000' dstportend='7000'/></rule>
      <rule action='accept' direction='out'><udp dstportstart='67'/></rule>
      <rule action='drop' direction='inout' priority='1000'><all/></rule>`;
    await define("mine", `<filterref filter='clean-traffic'/>${rules}`);
    const { clean, free, lab } = it;
    expect(await ask(lab.host, clean.address, 22)).toBe("hello");
    await expect(ask(lab.host, clean.address, 80)).rejects.toThrow(/timed out/);
    expect(
      await free.run(
        `nc -w 2 ${clean.address} 22 </dev/null; nc -w 2 ${clean.address} 80 </dev/null 2>/dev/null`,
      ),
    ).toBe("hello");
    expect(await clean.run(`nc -w 3 ${OUTSIDE} 7000 </dev/null`)).toBe(HOST);
    expect(await clean.pings(OUTSIDE)).toBe(false);
    // A new connection that only looks like a reply by its port.
    const disguised = `socket.create_connection(("${clean.address}", 80), 2, ("10.1.0.1", 7000))`;
    await define("mine", `<filterref filter='clean-traffic'/>${rules.replace(`dstipaddr='${OUTSIDE}'`, "")}`);
    await expect(lab.host.python(disguised).output()).rejects.toThrow(/timed out/);
  });

  test("no spoofed packet slips through while a filter is edited again and again", async () => {
    const flood = gotThrough(
      it.clean,
      "ip address add 10.1.0.99/24 dev eth0; ping -q -i 0.002 -w 4 -I 10.1.0.99 10.1.0.255; ip address del 10.1.0.99/24 dev eth0",
    );
    let done = false;
    void flood.finally(() => {
      done = true;
    });
    for (let port = 1; !done; port++)
      await define(
        "mine",
        `<filterref filter='clean-traffic'/><rule action='drop' direction='in'><tcp dstportstart='${port}'/></rule>`,
      );
    expect([...(await flood)].filter((line) => line.endsWith(".99"))).toEqual([]);
  });

  test("an edit that a guest could not follow, a loop, and undefining a filter in use are refused", async () => {
    const before = [await it.lab.host.snapshot(), await virsh("nwfilter-dumpxml", "mine")];
    await expect(
      define("mine", "<rule action='drop' direction='out'><ip dstipaddr='$UNSET'/></rule>"),
    ).rejects.toThrow(/unresolvable variables.*: UNSET/);
    await define("second", "<filterref filter='mine'/>");
    await expect(define("mine", "<filterref filter='second'/>")).rejects.toThrow(
      /filter would introduce a loop/,
    );
    await expect(virsh("nwfilter-undefine", "no-ip-spoofing")).rejects.toThrow(
      "nwfilter is in use by 'clean'",
    );
    await expect(create("lost", reference("absent"))).rejects.toThrow(
      "referenced filter 'absent' is missing",
    );
    await expect(create("odd", reference("clean-traffic", { IP: "nonsense" }))).rejects.toThrow(
      "$IP is 'nonsense', but srcipaddr must be an IPv4 address",
    );
    expect([await it.lab.host.snapshot(), await virsh("nwfilter-dumpxml", "mine")]).toEqual(before);
  });

  test("they outlast a kill of virtbus, and come back after a flush", async () => {
    await it.lab.virtbus.crashAndRestart();
    await it.lab.host.run("nft", "flush ruleset");
    await eventually(async () =>
      expect(await it.lab.host.snapshot()).toContain(`ip saddr ${it.clean.address} return`),
    );
    const shell = await it.lab.virtbus.shell("clean");
    const seen = [...(await gotThrough(shell, spoofs(it.clean.address)))];
    expect(seen).toContain(`${it.clean.mac} ip ${it.clean.address}`);
    expect(seen.filter((line) => /\.99$|66:66:66/.test(line))).toEqual([]);
  });

  test("a guest with a static address is held to the first that it uses, or to a list", async () => {
    const nic = (inner) => nicXml("lan", `<mac address='52:54:00:00:00:77'/>${inner}`);
    // Only the first card asks for a lease.
    await it.lab.virtbus.boot("static", {
      devices: `<interface type='user'><model type='virtio'/></interface>${nic(reference("clean-traffic"))}`,
    });
    await using shell = await it.lab.virtbus.shell("static");
    await shell.run(
      "ip link set eth1 up; ip address add 10.1.0.77/24 dev eth1; ip address add 10.1.0.78/24 dev eth1",
    );
    const reaches = async (from) =>
      /1 packets received/.test(await shell.run(`ping -c 1 -W 2 -I ${from} 10.1.0.1`));
    await eventually(() => reaches("10.1.0.77"));
    expect(await reaches("10.1.0.78")).toBe(false);
    await virsh(
      "update-device",
      "static",
      it.lab.virtbus.scratch.file(
        "nic.xml",
        nic(reference("clean-traffic", { IP: ["10.1.0.77", "10.1.0.78"] })),
      ),
    );
    expect(await reaches("10.1.0.78")).toBe(true);
  });

  test("a client can bind a filter to a link of its own, and all rules go with the last binding", async () => {
    for (const name of (await virsh("list", "--name")).split("\n")) await virsh("destroy", name);
    await it.lab.host.ip("link add name own0 type veth peer name own1");
    const owner = "<owner><name>o</name><uuid>01234567-89ab-cdef-0123-456789abcdef</uuid></owner>";
    await it.lab.virtbus.withXml(
      "nwfilter-binding-create",
      `<filterbinding>${owner}<portdev name='own0'/><mac address='52:54:00:00:00:01'/>${reference("clean-traffic", { IP: "10.1.0.5" })}</filterbinding>`,
    );
    expect(await virsh("nwfilter-binding-list")).toMatch(/^own0\s+clean-traffic$/);
    await virsh("nwfilter-binding-delete", "own0");
    await it.lab.host.ip("link delete dev own0");
    expect(await it.lab.host.snapshot()).toBe(it.before);
    expect(it.lab.virtbus.log).not.toContain('"error"');
  });
});

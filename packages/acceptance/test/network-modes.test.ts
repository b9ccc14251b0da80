import { chmodSync, readFileSync, rmSync } from "node:fs";
import { eventually, guestXml, lacksRoot } from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { ask, Lab, networkXml, nicXml, OUTSIDE } from "./network-lab.js";

describe.skipIf(lacksRoot("networks"))("networks", () => {
  let lab: Lab;
  const virsh = (...args) => lab.virtbus.virsh(...args);
  const create = (name, devices) => lab.virtbus.withXml("create", guestXml(name, { devices }));

  beforeAll(async () => {
    lab = await Lab.create("--hook-timeout", "2");
  });
  afterAll(() => lab[Symbol.asyncDispose]());

  test("have a default one, which stays away once it is undefined, and send their events", async () => {
    expect(await virsh("net-list", "--all")).toMatch(/^default\s+inactive\s+no\s+yes$/);
    const watcher = lab.virtbus.python(`
libvirt.virEventRegisterDefaultImpl()
c = libvirt.open(URI)
c.networkEventRegisterAny(None, 0, lambda c, net, event, *_: print(net.name(), event, end=";"), None)
print(c.listDefinedNetworks())
while True: libvirt.virEventRunDefaultImpl()`);
    await watcher.prints(/\['default'\]/);
    await lab.virtbus.withXml("net-define", await virsh("net-dumpxml", "default"));
    for (const command of ["net-start", "net-destroy", "net-undefine"]) await virsh(command, "default");
    await watcher.prints(/default 0;default 2;default 3;default 1;/);
    await lab.virtbus.crashAndRestart();
    expect(await virsh("net-list", "--all")).toBe("");
  });

  test("refuse a subnet or a bridge that is taken, by name, and leave the host as it was", async () => {
    await lab.host.ip("link add name theirs type bridge");
    const before = await lab.host.snapshot();
    const start = (xml) => lab.virtbus.withXml("net-create", xml);
    await expect(
      start("<network><name>n</name><ip address='198.51.100.129' prefix='25'/></network>"),
    ).rejects.toThrow(
      "Network is already in use by interface uplink: 198.51.100.128/25 of network 'n' clashes with the route to 198.51.100.0/24",
    );
    await expect(start(networkXml("n", 9, "<bridge name='theirs'/>"))).rejects.toThrow(
      "theirs already exists",
    );
    const options =
      "<dnsmasq:options xmlns:dnsmasq='http://libvirt.org/schemas/network/dnsmasq/1.0'><dnsmasq:option value='nonsense'/></dnsmasq:options>";
    await expect(start(networkXml("n", 9, `<forward/>${options}`))).rejects.toThrow(/dnsmasq: .*bad option/s);
    await expect(create("lost", nicXml("n"))).rejects.toThrow(
      "Network not found: no network with matching name 'n'",
    );
    expect(await lab.host.snapshot()).toBe(before);
  });

  test("route, isolate or leave open what their mode says, and a guest can move between them", async () => {
    await lab.network("routed", 2, "<forward mode='route'/><bridge stp='off'/>");
    await lab.network("closed", 3, "<bridge stp='off'/>");
    await lab.network("open", 4, "<forward mode='open'/><bridge stp='off'/>");
    const [mover, inmate] = await Promise.all([lab.guest("mover", "routed"), lab.guest("inmate", "closed")]);
    for (const guest of [mover, inmate]) await guest.run("(nc -ll -p 80 -e echo hello &)");

    expect(await mover.run(`nc -w 3 ${OUTSIDE} 7000 </dev/null`)).toBe(mover.address);
    expect(await ask(lab.outside, mover.address, 80)).toBe("hello");

    expect(await inmate.run("ip route")).not.toContain("default");
    await inmate.run("ip route add default via 10.3.0.1");
    expect([
      await inmate.pings("10.3.0.1"),
      await inmate.pings(OUTSIDE),
      await inmate.pings(mover.address),
      await mover.pings(inmate.address),
    ]).toEqual([true, false, false, false]);
    await expect(ask(lab.outside, inmate.address, 80)).rejects.toThrow(/refused/);

    const move = async (network) => {
      await lab.virtbus.virsh(
        "update-device",
        "mover",
        lab.virtbus.scratch.file("nic.xml", nicXml(network, `<mac address='${mover.mac}'/>`)),
        "--live",
      );
      await mover.run("killall udhcpc; udhcpc -q -i eth0 -s /etc/dhcp-event");
    };
    await move("closed");
    expect(await mover.pings(inmate.address)).toBe(true);
    expect(await virsh("net-dhcp-leases", "routed")).toBe("");
    await move("open");
    expect(await mover.run(`nc -w 3 ${OUTSIDE} 7000 </dev/null`)).toMatch(/^10\.4\.0\.1\d$/);
    expect(await lab.host.run("nft", "list", "ruleset")).not.toContain("10.4.0.");
    for (const name of ["mover", "inmate"]) await virsh("destroy", name);
  });

  test("put guests on the host's own bridge, on macvtap, or on a bare tap", async () => {
    await lab.host.connect(lab.outside, "lan1", [], ["203.0.113.1/26"]);
    await lab.host.connect(lab.outside, "lan2", [], ["203.0.113.65/26"]);
    await lab.host.ip("link add name br0 up type bridge", "link set dev lan1 master br0");
    const before = await lab.host.snapshot();
    await lab.virtbus.withXml(
      "net-create",
      "<network><name>bridged</name><forward mode='bridge'/><bridge name='br0'/></network>",
    );
    await lab.virtbus.withXml(
      "net-create",
      "<network><name>pool</name><forward mode='passthrough'><interface dev='lan2'/></forward></network>",
    );
    const bare = "<interface type='ethernet'><target dev='bare0'/><model type='virtio'/></interface>";
    const plain = "<interface type='bridge'><source bridge='br0'/><model type='virtio'/></interface>";
    await lab.virtbus.boot("many", { devices: nicXml("bridged") + nicXml("pool") + bare + plain });
    expect(await virsh("domiflist", "many")).toMatch(
      /^vnet0\s+bridge.*\n\s*macvtap0\s+direct\s+pool.*\n\s*bare0\s+ethernet.*\n\s*vnet1\s+bridge\s+br0/,
    );
    await lab.host.ip("address add 203.0.113.129/26 dev bare0");

    await using shell = await lab.virtbus.shell("many");
    for (const [index, peer] of [1, 65, 129].entries()) {
      await shell.run(`ip link set eth${index} up; ip address add 203.0.113.${peer + 1}/26 dev eth${index}`);
      expect(await shell.run(`ping -c 1 -W 5 203.0.113.${peer}`)).toContain("1 packets received");
    }
    await expect(create("second", nicXml("pool"))).rejects.toThrow(
      /requires exclusive access to interfaces, but none are available/,
    );
    await expect(
      virsh("net-update", "pool", "delete", "forward-interface", "<interface dev='lan2'/>"),
    ).rejects.toThrow(/being used by 'many'/);
    await expect(create("second", nicXml("bridged") + bare)).rejects.toThrow(
      "The bare0 interface already exists",
    );

    // Its links go even if it dies while nobody is watching.
    const pid = await lab.virtbus.qemuPid("many");
    await lab.virtbus.kill();
    process.kill(pid, "SIGKILL");
    await lab.virtbus.start("up", "--hook-timeout", "2");
    await eventually(async () =>
      expect((await lab.host.snapshot()).split("\n").sort()).toEqual(before.split("\n").sort()),
    );
    expect(await virsh("net-port-list", "pool")).toBe("");
  });

  test("share out their rate by floors and port groups, within what they have", async () => {
    const before = await lab.host.snapshot();
    await lab.network(
      "shaped",
      5,
      "<bandwidth><inbound average='1000' peak='1500'/><outbound average='700'/></bandwidth><portgroup name='slow' default='yes'><bandwidth><inbound average='125' burst='64'/></bandwidth></portgroup>",
    );
    const floor = (network, rate) => nicXml(network, `<bandwidth><inbound floor='${rate}'/></bandwidth>`);
    await create("grouped", nicXml("shaped") + floor("shaped", 1000));
    expect(await lab.host.run("tc", "class", "show", "dev", "vnet0")).toMatch(
      /rate 1Mbit ceil 1Mbit burst 64Kb/,
    );
    expect(
      await lab.host.run(
        "tc",
        "class",
        "show",
        "dev",
        (await virsh("net-info", "shaped")).split(/\s+/).at(-1),
      ),
    ).toMatch(/1:3 parent 1:1 .*rate 8Mbit ceil 12Mbit/);
    await expect(create("greedy", floor("shaped", 600))).rejects.toThrow(/floor=1600 would overcommit 1500/);
    await expect(create("greedy", floor("closed", 1))).rejects.toThrow(
      /network 'closed' has no inbound QoS set/,
    );
    await virsh("destroy", "grouped");
    await virsh("net-destroy", "shaped");
    expect(await lab.host.snapshot()).toBe(before);
  });

  describe("and guests run hooks", () => {
    const hook = (name, body) =>
      chmodSync(lab.virtbus.scratch.file(`root/etc/hooks/${name}`, `#!/bin/sh\n${body}\n`), 0o755);

    test("with libvirt's arguments and XML, in its order", async () => {
      const log = lab.virtbus.scratch.file("hooks.log");
      for (const name of ["daemon", "network", "qemu.d/10-log"])
        hook(name, `echo "$* $(head -n 1 | cut -c 1-7)" >>${log}`);
      await lab.network("hooked", 6);
      await lab.virtbus.define("a b", { devices: nicXml("hooked") });
      await virsh("start", "a b");
      await lab.virtbus.kill();
      await lab.virtbus.start("up", "--hook-timeout", "2");
      await virsh("destroy", "a b");
      await virsh("net-destroy", "hooked");
      expect(readFileSync(log, "utf8").trim().split("\n")).toEqual([
        ...["hooked start begin - <hookDa", "hooked started begin - <hookDa"],
        ...[
          "a b prepare begin - <domain",
          "hooked port-created begin - <hookDa",
          "a b start begin - <domain",
          "a b started begin - <domain",
        ],
        ...["- start - start ", "a b reconnect begin - <domain"],
        ...[
          "a b stopped end - <domain",
          "hooked port-deleted begin - <hookDa",
          "a b release end - <domain",
          "hooked stopped end - <hookDa",
        ],
      ]);
      rmSync(`${lab.virtbus.root}/etc`, { recursive: true });
    });

    test.each([
      ["fails", "echo not today >&2; exit 3", "unexpected exit status 3: not today"],
      ["hangs", "sleep 600", "did not finish in 2 s"],
    ])("and a start hook that %s stops the start", async (_, body, message) => {
      const before = await lab.host.snapshot();
      for (const name of ["qemu", "network"]) hook(name, `[ "$2" != start ] || { ${body}; }`);
      await expect(create("vetoed", nicXml("closed"))).rejects.toThrow(
        new RegExp(`Hook script execution failed: .*${message}`),
      );
      await expect(virsh("net-start", "hooked")).rejects.toThrow(message);
      expect(await lab.host.snapshot()).toBe(before);
    });
  });
});

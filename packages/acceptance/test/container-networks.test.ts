import { containerRoot, containerXml, eventually, fitsSchema, lacksRoot } from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { ask, HOST, Lab, OUTSIDE } from "./network-lab.js";

const onLan = (inner = "") => `<interface type='network'><source network='lan'/>${inner}</interface>`;

describe.skipIf(lacksRoot("containers"))("a container's interfaces", () => {
  const it = {};
  const virsh = (...args) => it.lab.virtbus.lxc.virsh(...args);
  const create = (name, options) =>
    it.lab.virtbus.lxc.withXml("create", containerXml(name, { root: it.root, ...options }));
  const inside = (name, script) => virsh("lxc-enter-namespace", name, "--", "/bin/sh", "-c", script);
  const pings = async (name, ...args) =>
    /1 packets received/.test(await inside(name, `ping -c 1 -W 1 ${args.join(" ")}; true`));

  beforeAll(async () => {
    it.lab = await Lab.create();
    it.root = await containerRoot(it.lab.virtbus.scratch.file("rootfs"));
    await it.lab.network("lan", 1);
  });
  afterAll(() => it.lab[Symbol.asyncDispose]());

  test("it gets a lease, pings a QEMU guest through its filter, is reached by a forwarded port, and survives SIGKILL", async () => {
    const guest = await it.lab.guest("machine", "lan");
    const filter =
      "<filterref filter='clean-traffic'><parameter name='CTRL_IP_LEARNING' value='dhcp'/></filterref>";
    await create("box", {
      init: ["/sbin/init"],
      devices: onLan(`${filter}<portForward proto='tcp'><range start='8080' to='80'/></portForward>`),
    });
    const [address] = await eventually(
      async () => (await virsh("domifaddr", "box")).match(/10\.1\.0\.\d+/) ?? false,
    );
    await fitsSchema(await virsh("dumpxml", "box"), "domain");
    expect(await virsh("net-dhcp-leases", "lan")).toContain("box");
    await eventually(() => pings("box", guest.address));
    expect(await guest.pings(address)).toBe(true);
    await inside("box", "ip address add 10.1.0.99/24 dev eth0");
    expect(await pings("box", "-I 10.1.0.99", guest.address)).toBe(false);
    {
      await using shell = await it.lab.virtbus.lxc.shell("box");
      await shell.run("(nc -ll -p 80 -e echo hello &)");
    }
    await it.lab.virtbus.kill();
    expect(await eventually(() => ask(it.lab.outside, HOST, 8080))).toBe("hello");
    await it.lab.virtbus.start("up");
    expect(await pings("box", guest.address)).toBe(true);
    const [link] = (await virsh("domiflist", "box")).split(/\s+/);
    expect(await virsh("domifstat", "box", link)).toMatch(/tx_packets [1-9]/);
    await virsh("domif-setlink", "box", link, "down");
    expect(await pings("box", guest.address)).toBe(false);
    await virsh("destroy", "box");
    expect(await it.lab.host.snapshot()).not.toContain(link);
    expect(await virsh("net-dhcp-leases", "lan")).not.toContain("box");
  });

  test.each([
    ["", ""],
    [
      ", under an idmap too",
      "<idmap><uid start='0' target='5000' count='9'/><gid start='0' target='5000' count='9'/></idmap>",
    ],
  ])("names, addresses and routes come from the XML%s", async (_, more) => {
    const before = await it.lab.host.snapshot();
    const first =
      "<mac address='52:54:00:00:00:07'/><ip address='10.1.0.77' prefix='24'/><route family='ipv4' address='0.0.0.0' gateway='10.1.0.1'/><guest dev='wan'/><mtu size='1400'/>";
    await create("fixed", { devices: onLan(first) + onLan(), more });
    expect(
      await inside("fixed", "ls /sys/class/net; cd /sys/class/net; cat wan/address wan/mtu eth0/operstate"),
    ).toBe("eth0\nlo\nwan\n52:54:00:00:00:07\n1400\ndown");
    expect(await eventually(() => inside("fixed", `nc ${OUTSIDE} 7000`))).toBe(HOST);
    expect(await inside("fixed", "ip link show lo")).toContain("LOOPBACK,UP");
    await virsh("destroy", "fixed");
    expect(await it.lab.host.snapshot()).toBe(before);
  });

  test("a direct interface is a macvlan on the host's link", async () => {
    await create("direct", {
      devices:
        "<interface type='direct'><source dev='uplink' mode='bridge'/><ip address='198.51.100.9' prefix='24'/></interface>",
    });
    expect(await inside("direct", `nc ${OUTSIDE} 7000`)).toBe("198.51.100.9");
    await virsh("destroy", "direct");
  });

  test("without interfaces it has the host's network, unless it asks for its own", async () => {
    await create("shares", {});
    await create("alone", { more: "<features><privnet/></features>" });
    expect(await inside("shares", "ls /sys/class/net")).toContain("uplink");
    expect(await inside("alone", "ls /sys/class/net")).toBe("lo");
  });

  test.each([
    [{ devices: onLan(), init: ["/bin/none"] }, "no such file"],
    [{ devices: onLan("<guest dev='a&#10;link delete lo'/>") }, "Invalid guest device name"],
    [{ devices: onLan("<ip address='10.1.0.5 dev lo'/>") }, "Invalid address '10.1.0.5 dev lo'"],
    [
      { devices: onLan("<ip address='10.1.0.5' prefix='24'/><route gateway='10.9.9.9'/>") },
      /gateway|unreachable/i,
    ],
  ])("a start that fails leaves no link: %j", async (options, why) => {
    const before = await it.lab.host.snapshot();
    await expect(create("bad", options)).rejects.toThrow(why);
    expect(await it.lab.host.snapshot()).toBe(before);
  });
});

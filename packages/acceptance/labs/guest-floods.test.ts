/** One guest floods its console or its link, while another client reads. Containers flood far faster than emulated guests. */

import { statSync, writeFileSync } from "node:fs";
import { containerXml, eventually, lacksRoot, PYTHON } from "@virtbus/testkit";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { Lab } from "../test/network-lab.js";

const LONGEST_READ_MS = 250;
const MAC = "52:54:00:00:00:77";

const READER = `
import time
conn = libvirt.openReadOnly(URI)
guest = conn.lookupByName("flooder")
longest, until = 0, time.monotonic() + 10
while time.monotonic() < until:
    began = time.monotonic()
    guest.info()
    conn.listAllNetworks()
    longest = max(longest, time.monotonic() - began)
    time.sleep(0.005)
print(round(longest * 1000))`;

const FRAMES = `
import itertools, socket, struct
link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
link.bind(("eth0", 0))
own = bytes.fromhex("${MAC.replaceAll(":", "")}")
def arp(address):
    return b"\\xff" * 6 + own + struct.pack("!HHHBBH", 0x806, 1, 0x800, 6, 4, 1) + own + address + bytes(6) + address
def request(mac, address):
    bootp = struct.pack("!4BI2H", 1, 1, 6, 0, 1, 0, 0x8000) + bytes(16) + mac + bytes(202)
    bootp += bytes([99, 130, 83, 99, 53, 1, 3, 50, 4]) + address + bytes([61, 5, 0]) + address + b"\\xff"
    udp = struct.pack("!4H", 68, 67, len(bootp) + 8, 0) + bootp
    ip = struct.pack("!2B3H2BH", 0x45, 0, len(udp) + 20, 0, 0, 64, 17, 0) + bytes(4) + b"\\xff" * 4
    total = sum(struct.unpack("!10H", ip))
    while total >> 16: total = (total & 0xffff) + (total >> 16)
    return b"\\xff" * 6 + own + b"\\x08\\x00" + ip[:10] + struct.pack("!H", total ^ 0xffff) + ip[12:] + udp
def flood(frame):
    print("flooding", flush=True)
    for count in itertools.count():
        try: link.send(frame(count))
        except OSError: pass
`;

describe.skipIf(lacksRoot("containers and networks"))("another client's reads go on", () => {
  let [lab, virtbus] = [];
  beforeEach(async () => {
    lab = await Lab.create();
    virtbus = lab.virtbus;
  });
  afterEach(() => lab[Symbol.asyncDispose]());

  async function expectPromptReads() {
    const longest = Number(await virtbus.lxc.python(READER).output());
    console.log(`The longest read took ${longest} ms`);
    expect(longest).toBeLessThan(LONGEST_READ_MS);
  }

  /** On a network that has given out 20,000 leases. */
  async function floodLink(frame) {
    const dhcp = "<dhcp><range start='10.8.0.2' end='10.8.255.254'/></dhcp>";
    await virtbus.withXml(
      "net-define",
      `<network><name>wide</name><bridge stp='off'/><ip address='10.8.0.1' prefix='16'>${dhcp}</ip></network>`,
    );
    const leases = Array.from({ length: 20_000 }, (_, index) => {
      const bytes = [1 + (index >> 8), index & 0xff];
      const mac = `52:54:00:01:${bytes.map((byte) => byte.toString(16).padStart(2, "0")).join(":")}`;
      return `0 ${mac} 10.8.${bytes.join(".")} * *\n`;
    });
    writeFileSync(
      `${virtbus.root}/lib/networks/leases/${await virtbus.virsh("net-uuid", "wide")}`,
      leases.join(""),
    );
    await virtbus.virsh("net-start", "wide");
    const nic = (mac) =>
      `<interface type='network'><source network='wide'/><mac address='${mac}'/><filterref filter='clean-traffic'/></interface>`;
    const script = virtbus.scratch.file("flood.py", `${FRAMES}flood(lambda count: ${frame})`);
    await virtbus.lxc.withXml(
      "create",
      containerXml("flooder", { init: [PYTHON, script], devices: nic(MAC) }),
    );
    await eventually(async () =>
      expect(await virtbus.command("logs", "flooder").output()).toMatch(/^flooding/m),
    );
    await expectPromptReads();
    await virtbus.lxc.withXml("create", containerXml("neighbour", { devices: nic("52:54:00:00:00:78") }));
    await virtbus.lxc.virsh("destroy", "flooder");
  }

  test("while a guest floods its console and a log file", async () => {
    const log = virtbus.scratch.file("flood.log");
    const xml = containerXml("flooder", { init: ["/usr/bin/yes", "x".repeat(200)] });
    await virtbus.lxc.withXml(
      "create",
      xml.replace("<console type='pty'/>", `<console type='pty'><log file='${log}'/></console>`),
    );
    await expectPromptReads();
    expect(statSync(`${log}.2`).size).toBeGreaterThan(1 << 20);
  });

  test("while a guest claims other guests' addresses", () =>
    floodLink("arp(bytes([10, 8, 1, count % 256]))"));

  test("while a guest asks for ever new addresses", () =>
    floodLink("request(own, bytes([10, 8, 128 + count // 250 % 100, 1 + count % 250]))"));
});

import { readdirSync } from "node:fs";
import { Clients, execute, Virtbus } from "@virtbus/testkit";
import { afterAll, expect, test } from "vitest";

const virtbus = await Virtbus.up();
const clients = new Clients(`test+unix:///default?socket=${virtbus.socket}`, virtbus.scratch);
afterAll(() => virtbus[Symbol.asyncDispose]());

const PRELUDE = `
import json
libvirt.registerErrorHandler(lambda *_: None, None)
libvirt.virEventRegisterDefaultImpl()
conn = libvirt.open(URI)
def say(*values): print(json.dumps(values))
def code(call, *args):
    try: call(*args)
    except libvirt.libvirtError as error: return error.get_error_code()
def xml(name, devices="", type="test"):
    return f"""<domain type='{type}'><name>{name}</name><memory unit='GiB'>1</memory><vcpu current='1'>4</vcpu>
      <os><type>hvm</type></os><devices>{devices}</devices></domain>"""
`;
const [NO_SUPPORT, CONFIG_UNSUPPORTED] = [3, 67];

/** What the script said, a list for each line. */
async function said(script) {
  const output = await clients.python(PRELUDE + script).output();
  return output
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
}

test("it begins with a running domain named test, on a simulated host", async () => {
  const output = await clients.virsh(
    "list; version; nodeinfo; freecell; domcapabilities; dumpxml test; vcpuinfo test; domifaddr test; domstats test",
  );
  for (const part of [
    /1 +test +running/,
    /Running hypervisor: TEST 0.0.2/,
    /CPU\(s\): +16/,
    /Total: 65011712 KiB/,
    /<domain>test<\/domain>/,
    /<domain type='test' id='1'>/,
    /VCPU: +1\nCPU: +1\nState: +running\nCPU time: .*\nCPU Affinity: +y{16}/,
    /testnet0 +aa:bb:cc:dd:ee:ff +ipv4 +10.221.238.255\/8/,
    /net.0.rx.bytes=\d+.*block.0.rd.reqs=\d+/s,
  ])
    expect(output).toMatch(part);
});

test("a domain goes through its life, and clients hear of it", async () => {
  const lines = await said(`
events = []
conn.domainEventRegisterAny(None, 0, lambda c, d, event, detail, _: events.append(event), None)
conn.domainEventRegisterAny(None, 1, lambda *_: events.append("reboot"), None)
dom = conn.defineXML(xml("life", type="kvm"))
for step in dom.create, dom.suspend, dom.managedSave, dom.create, dom.resume, dom.reboot, dom.shutdown:
    step()
    say(*dom.state(), dom.hasManagedSaveImage())
dom.rename("renamed")
dom = conn.lookupByName("renamed")
dom.setAutostart(1)
dom.setMetadata(1, "a title", None, None)
say(dom.autostart(), dom.metadata(1, None))
dom.undefine()
conn.createXML(xml("passing")).destroy()
say(*[one.name() for one in conn.listAllDomains()])
while len(events) < 15: libvirt.virEventRunDefaultImpl()
say(*events)`);
  // biome-ignore format: a table
  expect(lines).toEqual([
    [1, 1, 0], [3, 1, 0], [5, 5, 1], [3, 2, 0], [1, 5, 0], [1, 5, 0], [5, 1, 0],
    [1, "a title"],
    ["test"],
    [0, 2, 3, 5, 2, 3, 4, "reboot", 6, 5, 1, 0, 1, 2, 5],
  ]);
});

test("a running domain takes devices, memory and vCPUs, and its console echoes", async () => {
  const lines = await said(`
drive = "<disk type='file' device='cdrom'>%s<target dev='hdc'/></disk>"
disk = "<disk type='file'><source file='/nowhere'/><target dev='vdb'/></disk>"
dom = conn.createXML(xml("plugged", "<console type='pty'/>" + drive % ""))
dom.attachDevice(disk)
dom.attachDevice("<interface type='bridge'><source bridge='absent'/></interface>")
dom.updateDeviceFlags(drive % "<source file='/an.iso'/>")
say(*[part in dom.XMLDesc() for part in ("virtio-disk1", "vnet0", "/an.iso")], code(dom.attachDevice, disk))
dom.detachDevice(disk)
dom.setMemory(524288)
dom.setVcpus(3)
say("vdb" in dom.XMLDesc(), *dom.info()[1:4], len(dom.vcpus()[0]))
stream = conn.newStream()
dom.openConsole(None, stream)
stream.send(b"hello")
say(stream.recv(5).decode())
dom.destroy()
say(stream.recv(5).decode())`);
  expect(lines).toEqual([[true, true, true, 55], [false, 1048576, 524288, 3, 3], ["hello"], [""]]);
});

test("what is not simulated is refused", async () => {
  const lines = await said(`
dom = conn.lookupByName("test")
path = ${JSON.stringify(virtbus.scratch.file("saved"))}
say(code(dom.save, path), code(conn.restore, path), code(dom.coreDump, path), code(dom.snapshotCreateXML, "<domainsnapshot/>"))
say(code(conn.defineXML, xml("other", type="xen")))`);
  expect(lines).toEqual([Array(4).fill(NO_SUPPORT), [CONFIG_UNSUPPORTED]]);
});

test("virt-install makes a domain, and virt-xml changes it", async () => {
  const connect = ["--connect", clients.uri];
  await execute(
    ...["virt-install", ...connect, "--name", "made", "--memory", "512", "--osinfo", "generic", "--pxe"],
    ...["--disk", "none", "--network", "bridge=absent", "--noautoconsole"],
  );
  await execute("virt-xml", ...connect, "made", "--add-device", "--rng", "/dev/urandom", "--update");
  expect(await clients.virsh("dumpxml", "made")).toMatch(/<domain type='test' id=.*<alias name='rng0'/s);
});

test("it leaves no files, and nothing in the other hypervisors", async () => {
  const files = readdirSync(virtbus.root, { recursive: true });
  expect(files.filter((file) => /(^|\/)test(\/|$)|6695eb01/.test(file))).toEqual([]);
  expect(await virtbus.virsh("list", "--all", "--name")).toBe("");
});

import { domainXml, lockedResources, withoutRunState } from "@virtbus/conf";
import { limitWrites } from "@virtbus/host";
import { containerXml, fitsSchema, matchesGolden } from "@virtbus/testkit";
import fc from "fast-check";
import { expect, test } from "vitest";
import { assignLiveNames, completeForLxc } from "../src/defaults.js";
import { formatMeminfo } from "../src/meminfo.js";
import { checkContainer } from "../src/plan/checks.js";
import { linkCommands } from "../src/plan/links.js";
import { planContainer } from "../src/plan/plan.js";

const SITE = { cgroup: "/virtbus-run", nodes: [], capabilities: (1n << 41n) - 1n };
const golden = (name) => new URL(`golden/${name}`, import.meta.url);

function accepted(xml) {
  const definition = withoutRunState(domainXml.parse(xml));
  completeForLxc(definition);
  return definition;
}

const EVERYTHING = containerXml("web server", {
  root: "/srv/web",
  init: ["/sbin/init", "--log", " a b "],
  os: "<initenv name='A'>b</initenv><initdir>/srv</initdir><inituser>www</inituser><initgroup>33</initgroup><cmdline>quiet</cmdline>",
  more: `<uuid>0a0b0c0d-1111-2222-3333-444455556666</uuid><vcpu cpuset='0-3, ^2'>2</vcpu>
    <memtune><swap_hard_limit unit='G'>1</swap_hard_limit><hard_limit unit='M'>50</hard_limit></memtune>
    <cputune><quota>-1</quota><shares>512</shares></cputune>
    <blkiotune><device><path>/dev/sda</path><read_bytes_sec>1000</read_bytes_sec></device><weight>200</weight></blkiotune>
    <idmap><gid start='0' target='2000' count='10'/><uid start='0' target='1000' count='100'/></idmap>
    <features><capabilities policy='deny'><sys_time state='on'/><chown state='on'/></capabilities><privnet/></features>`,
  devices: `<emulator>/opt/runc</emulator><console type='pty'/>
    <filesystem type='ram'><source usage='2' units='MiB'/><target dir='/run/'/></filesystem>
    <filesystem type='bind'><source dir='/etc'/><target dir='/old'/><readonly/></filesystem>
    <filesystem type='file'><driver type='loop' format='raw'/><source file='/srv/a.img'/><target dir='/a'/></filesystem>
    <filesystem type='block'><source dev='/dev/sdb1'/><target dir='/b'/><readonly/></filesystem>
    <hostdev mode='capabilities' type='storage'><source><block>/dev/sdc</block></source><shareable/></hostdev>
    <lease><lockspace>space</lockspace><key>k</key><target path='/leases'/></lease>
    <interface type='bridge'><mac address='52:54:00:00:00:01'/><source bridge='br0'/><ip address='172.16.0.2'/>
      <ip address='2001:db8::2' family='ipv6'/><route family='ipv4' address='0.0.0.0' gateway='172.16.0.1' metric='5'/></interface>`,
});

test("a definition is completed as libvirt would, and stays so when it is defined again", async () => {
  const xml = domainXml.format(accepted(EVERYTHING));
  matchesGolden(golden("container.xml"), xml);
  expect(domainXml.format(accepted(xml))).toBe(xml);
  // libvirt takes <cmdline> for a container, though its schema does not.
  await fitsSchema(xml.replace(/<cmdline>.*/, ""), "domain");
});

test("a definition gives its plan, its links' commands and its locks", () => {
  const definition = accepted(EVERYTHING);
  domainXml.requireModelled(definition);
  checkContainer(definition);
  assignLiveNames(definition);
  const nodes = [{ name: "sdc", type: "b", major: 8, minor: 32, mode: 0o660, readOnly: false }];
  const all = {
    ...planContainer(definition, { ...SITE, nodes }),
    links: definition.devices.interfaces.map(linkCommands),
    locks: lockedResources(definition),
  };
  matchesGolden(golden("plan.txt"), `${JSON.stringify(all, undefined, 2)}\n`);
});

test("any text reaches init as it was written", () => {
  const text = fc.string({ unit: fc.constantFrom(..."a \t\n\r<>&'\"$\\é😀") });
  fc.assert(
    fc.property(fc.array(text), (args) => {
      const xml = containerXml("c", { init: ["/init", ...args] }).replaceAll("\r", "&#13;");
      const stored = domainXml.format(accepted(xml));
      expect(planContainer(accepted(stored), SITE).spec.process.args).toEqual(["/init", ...args]);
    }),
  );
});

test("a virtual machine keeps what only containers have, however it is written, and does not start with it", () => {
  const xml = `<domain type='qemu'><name>m</name><memory>1</memory><idmap><uid start='lots'/></idmap><os><type>hvm</type><initdir/></os></domain>`;
  const definition = domainXml.parse(xml);
  expect(domainXml.format(definition)).toMatch(/initdir.*lots/s);
  expect(() => domainXml.requireModelled(definition)).toThrow("/domain/os/initdir, /domain/idmap");
});

test.each([
  [
    { devices: "<filesystem type='template'><source name='t'/><target dir='/x'/></filesystem>" },
    "filesystem[1]/@type = 'template'",
  ],
  [
    {
      devices:
        "<filesystem type='file'><driver type='nbd' format='qcow2'/><source file='/a'/><target dir='/x'/></filesystem>",
    },
    "driver/@type = 'nbd'",
  ],
  [
    { devices: "<filesystem><source dir='a'/><target dir='/x'/></filesystem>" },
    "'a' must be an absolute path",
  ],
  [{ devices: "<filesystem type='ram'><target dir='/x'/></filesystem>" }, "missing 'usage' attribute"],
  [
    { root: "/a", devices: "<filesystem><source dir='/b'/><target dir='/x/..'/></filesystem>" },
    "only one root filesystem",
  ],
  [
    {
      devices:
        "<hostdev mode='capabilities' type='misc'><source><char>/dev/../etc/x</char></source></hostdev>",
    },
    "must be under /dev",
  ],
  [{ devices: "<hostdev mode='subsystem' type='usb'/>" }, "hostdev[1] = 'subsystem usb'"],
  [{ devices: "<interface type='user'/>" }, "interface[1]/@type = 'user'"],
  [{ devices: "<console type='file'><source path='/a'/></console>" }, "Only PTY console types are supported"],
  [{ os: "<initenv name='a=b'>c</initenv>" }, "'a=b' cannot be the name of an environment variable"],
  [
    { more: "<idmap><uid start='1' target='9' count='1'/></idmap>" },
    "You must map the root user of container",
  ],
  [
    { more: "<idmap><uid start='0' target='9' count='5'/><uid start='7' target='9' count='1'/></idmap>" },
    "ranges of <idmap> overlap",
  ],
  [{ more: "<seclabel type='static' model='selinux'/>" }, "seclabel[1]"],
  [{ more: "<on_crash>preserve</on_crash>" }, "on_crash = 'preserve'"],
  [{ more: "<vcpu cpuset='a'>1</vcpu>" }, "Expected a list of CPUs"],
])("what would not be honoured is refused by name: %j", (options, why) => {
  expect(() => checkContainer(accepted(containerXml("c", options)))).toThrow(why);
});

test("/proc/meminfo keeps its length, and never shows more than the host has", () => {
  const host = new Map([
    ["MemTotal", 1000],
    ["SwapTotal", 0],
  ]);
  const usage = {
    limit: 512_000,
    used: 204_800,
    cached: 102_400,
    shared: 0,
    swapLimit: Infinity,
    swapUsed: 0,
  };
  const [limited, free] = [usage, { ...usage, limit: Infinity }].map((one) => formatMeminfo(one, host));
  expect(limited).toMatch(/^MemTotal: +500 kB\nMemFree: +300 kB\nMemAvailable: +400 kB\n/);
  expect(free).toMatch(/^MemTotal: +1000 kB\n.*SwapTotal: +0 kB/s);
  expect(free).toHaveLength(limited.length);
});

test("on cgroups v1 the limit with swap is never below that of memory, whichever way they move", () => {
  const [low, high] = [
    { memoryBytes: 1, memoryAndSwapBytes: 2 },
    { memoryBytes: 3, memoryAndSwapBytes: 4 },
  ];
  const values = (from, to) => limitWrites(1, from, to).map(({ value }) => value);
  expect([values({}, low), values(low, high), values(high, low), values(low, low)]).toEqual([
    ["1", "2"],
    ["4", "3"],
    ["1", "2"],
    [],
  ]);
});

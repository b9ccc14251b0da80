import { existsSync, readdirSync, readFileSync } from "node:fs";
import { eventually, execute, guestXml, lacksRoot, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, expect, test } from "vitest";

let virtbus: Virtbus;
const virsh = (...args) => virtbus.virsh(...args);
beforeAll(async () => {
  virtbus = await Virtbus.up();
});
afterAll(() => virtbus[Symbol.asyncDispose]());

/** The first of these files that a thread's cgroup has, in either version. */
function limit(task, controller, ...files) {
  const groups = readFileSync(`${task}/cgroup`, "utf8");
  const old = groups.match(new RegExp(`^\\d+:((?:\\w+,)*${controller}(?:,\\w+)*):(.*)$`, "m"));
  const folder = old ? `/sys/fs/cgroup/${old[1]}${old[2]}` : `/sys/fs/cgroup${groups.match(/^0::(.*)$/m)[1]}`;
  return readFileSync(`${folder.replace(/\/emulator$/, "")}/${files[old ? 0 : 1]}`, "utf8").trim();
}

test.skipIf(lacksRoot("cgroups"))(
  "pins and limits reach the kernel, at the start and live, and are stored when asked",
  async () => {
    const more = `<vcpu>2</vcpu><iothreads>1</iothreads><memtune><hard_limit unit='MiB'>900</hard_limit></memtune>
    <cputune><vcpupin vcpu='1' cpuset='0'/><vcpusched vcpus='0' scheduler='batch'/></cputune>`;
    await virtbus.define("g", { more });
    await virsh("start", "g");
    const pid = await virtbus.qemuPid("g");
    const thread = (name) =>
      readdirSync(`/proc/${pid}/task`)
        .map((id) => `/proc/${pid}/task/${id}`)
        .find((task) => readFileSync(`${task}/comm`, "utf8").startsWith(name));
    const cpus = (name) =>
      readFileSync(`${thread(name)}/status`, "utf8").match(/Cpus_allowed_list:\s*(.*)/)[1];
    const memory = () => limit(`/proc/${pid}`, "memory", "memory.limit_in_bytes", "memory.max");
    expect([cpus("CPU 1"), memory()]).toEqual(["0", String(900 << 20)]);
    expect(await execute("chrt", "-p", thread("CPU 0").split("/").at(-1))).toContain("SCHED_BATCH");

    await virsh("vcpupin", "g", "0", "1", "--live", "--config");
    await virsh("emulatorpin", "g", "0");
    await virsh("iothreadpin", "g", "1", "1");
    await virsh("memtune", "g", "--hard-limit", "800M");
    await virsh("schedinfo", "g", "--set", "vcpu_quota=50000");
    expect([cpus("CPU 0"), cpus("qemu-system"), cpus("IO iothread1"), memory()]).toEqual([
      "1",
      "0",
      "1",
      String(800 << 20),
    ]);
    expect(limit(thread("CPU 1"), "cpu", "cpu.cfs_quota_us", "cpu.max")).toMatch(/^50000/);
    await expect(virsh("vcpupin", "g", "2", "0")).rejects.toThrow("out of range");

    await virtbus.crashAndRestart();
    expect(await virsh("vcpupin", "g")).toMatch(/0 +1\n +1 +0/);
    expect(await virsh("schedinfo", "g")).toMatch(/vcpu_quota +: 50000/);
    expect(await virsh("vcpuinfo", "g")).toMatch(/VCPU: +1\nCPU: +0\nState: +running/);
    expect(await virsh("cpu-stats", "g", "--total")).toMatch(/cpu_time +(?!0\.0+ )[\d.]+ /);
    // Only the old cgroups count each CPU.
    expect(await virsh("cpu-stats", "g").catch(String)).toMatch(
      existsSync("/sys/fs/cgroup/cpuacct")
        ? /^CPU0:\s+cpu_time +(?!0\.0+ )[\d.]+ .*CPU1:.*Total:/s
        : /--total/,
    );
    const stored = await virsh("dumpxml", "g", "--inactive");
    expect(stored).toContain("<vcpupin vcpu='0' cpuset='1'/>");
    expect(stored).not.toMatch(/emulatorpin|quota/);
    await virsh("numatune", "g", "--nodeset", "0", "--config");
    await virsh("destroy", "g");
    await virsh("start", "g");
    expect(readFileSync(`/proc/${await virtbus.qemuPid("g")}/cmdline`, "utf8")).toContain(
      '"host-nodes":[0],"policy":"bind"',
    );
    await virsh("destroy", "g");
  },
);

test("an I/O thread keeps its settings when others come and go", async () => {
  await virtbus.define("io", { more: "<iothreadids><iothread id='1' thread_pool_max='4'/></iothreadids>" });
  await virsh("iothreadadd", "io", "2", "--config");
  await virsh("iothreadadd", "io", "3", "--config");
  await virsh("iothreaddel", "io", "2", "--config");
  expect(await virsh("dumpxml", "io")).toMatch(
    /<iothread id='1' thread_pool_max='4'\/>\s*<iothread id='3'\/>/,
  );
});

test("a running guest's I/O thread and virtio-mem are tuned, and its dirty rate is measured", async () => {
  const more = `<iothreads>1</iothreads><maxMemory slots='1' unit='GiB'>1</maxMemory>
    <cpu><numa><cell cpus='0' memory='32' unit='MiB'/></numa></cpu>`;
  const devices = `<memory model='virtio-mem'><target><size unit='MiB'>128</size><node>0</node>
    <block unit='MiB'>2</block><requested>0</requested></target></memory>`;
  await virtbus.define("t", { more, devices });
  const property = (path, name) => `qemu-monitor-command t --hmp qom-get ${path} ${name}`;
  const said = await virsh(
    [
      "start t; domdirtyrate-calc t; domcontrol t",
      "iothreadset t 1 --poll-max-ns 5000 --thread-pool-min 70 --thread-pool-max 80",
      "update-memory-device t --requested-size 4M --live; update-memory-device t --requested-size 8M --config",
      property("/objects/iothread1", "thread-pool-min"),
      property("dimm0", "requested-size"),
      "dumpxml t; dumpxml t --inactive",
    ].join(";"),
  );
  expect(said).toMatch(
    /^ok\s+70\s+4194304\s.*thread_pool_min='70' thread_pool_max='80'.*>4096<\/requested.*>8192<\/requested/s,
  );
  await expect(virsh("iothreadset", "t", "1", "--thread-pool-max", "9")).rejects.toThrow("can't be greater");
  await expect(virsh("domdirtyrate-calc", "t", "--mode", "dirty-bitmap")).rejects.toThrow("requires KVM");
  await eventually(async () =>
    expect(await virsh("domstats", "t")).toMatch(
      /iothread.1.poll-max-ns=5000.*dirtyrate.megabytes_per_second=\d/s,
    ),
  );
  await virsh("destroy", "t");
});

test("CPUs are compared and brought to a common model", async () => {
  const cpu = (model, more = "") =>
    `<cpu><arch>x86_64</arch><model>${model}</model><vendor>Intel</vendor>${more}</cpu>`;
  const guest = (features) => `<cpu match='exact'>${host.match(/<model>.*<\/model>/)}${features}</cpu>`;
  const host = (await virsh("capabilities")).match(/<cpu>.*?<\/cpu>/s)[0];
  expect(await virsh("cpu-models", "x86_64")).toContain("Haswell");
  expect(await virtbus.withXml("cpu-compare", host)).toContain("identical");
  expect(await virtbus.withXml("cpu-compare", guest("<feature name='fpu' policy='disable'/>"))).toContain(
    "superset",
  );
  await expect(
    virtbus.withXml("cpu-compare", guest("<feature name='sse2' policy='forbid'/>"), "--error"),
  ).rejects.toThrow("sse2");
  const common = await virtbus.withXml(
    "cpu-baseline",
    cpu("Haswell") + cpu("Nehalem", "<feature name='aes'/>"),
  );
  expect(common).toMatch(/>(Nehalem|Westmere)</);
  expect(common).not.toMatch(/require' name='avx/);
  await expect(virtbus.withXml("cpu-baseline", cpu("Nonesuch") + cpu("Nehalem"))).rejects.toThrow("Nonesuch");
});

test("a guest's memory is dumped on request and when its watchdog bites, and it goes on", async () => {
  await virtbus.withXml("create", guestXml("d", { devices: "<watchdog model='ib700' action='dump'/>" }));
  const core = virtbus.scratch.file("core");
  const magic = (path) => readFileSync(path).toString("latin1", 0, 4);
  await virsh("dump", "d", core, "--memory-only");
  expect([magic(core), await virtbus.state("d")]).toEqual(["\x7fELF", "running (unpaused)"]);
  await expect(virsh("dump", "d", "/no/such/core", "--memory-only")).rejects.toThrow("/no/such/core");

  await virsh("qemu-monitor-command", "d", "--hmp", "o /b 0x443 15");
  const automatic = `${virtbus.root}/lib/qemu/dump/${await virsh("domuuid", "d")}.core`;
  await eventually(() => expect(magic(automatic)).toBe("\x7fELF"));
  await virtbus.reaches("d", "running (unpaused)");
  await virsh("dump", "d", core, "--crash");
  expect(await virsh("list", "--name")).toBe("");
});

test("a client gets VNC and SPICE by descriptor, where nothing listens", async () => {
  const devices =
    "<graphics type='vnc' passwd='pw'><listen type='none'/></graphics><graphics type='spice'><listen type='none'/></graphics>";
  await virtbus.withXml("create", guestXml("s", { devices }));
  const client = virtbus.python(`
import socket, struct
d = libvirt.open(URI).lookupByName("s")
for flags in (0, libvirt.VIR_DOMAIN_OPEN_GRAPHICS_SKIPAUTH):
    vnc = socket.socket(fileno=d.openGraphicsFD(0, flags)); vnc.setblocking(True)
    vnc.sendall(vnc.recv(12))
    print("security", list(vnc.recv(2, socket.MSG_WAITALL)))
spice = socket.socket(fileno=d.openGraphicsFD(1)); spice.setblocking(True)
spice.sendall(b"REDQ" + struct.pack("<IIIIBBIII", 2, 2, 18, 0, 1, 0, 0, 0, 18))
print(spice.recv(4))`);
  await client.prints(/REDQ/);
  expect(client.stdout).toContain("security [1, 2]\nsecurity [1, 1]");
  await virsh("destroy", "s");
});

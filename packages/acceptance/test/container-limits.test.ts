import { existsSync, readFileSync } from "node:fs";
import {
  cgroupFolders,
  containerRoot,
  containerXml,
  eventually,
  execute,
  fitsSchema,
  lacksRoot,
  Virtbus,
} from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";

const V2 = existsSync("/sys/fs/cgroup/cgroup.controllers");

describe.skipIf(lacksRoot("containers"))("a container's limits and statistics", () => {
  const it = {};
  const virsh = (...args) => it.virtbus.lxc.virsh(...args);
  const inside = (script) => virsh("lxc-enter-namespace", "c", "--", "/bin/sh", "-c", script);
  const table = async (...args) =>
    Object.fromEntries(
      (await virsh(...args)).split("\n").map((line) =>
        line
          .trim()
          .match(/^(.+?)\s*(?:: *|=|$)(.*)/)
          .slice(1),
      ),
    );
  const kernel = (v1, v2) => {
    const name = V2 ? v2 : v1;
    return readFileSync(
      `${cgroupFolders(it.cgroup).find((folder) => existsSync(`${folder}/${name}`))}/${name}`,
      "utf8",
    ).trim();
  };

  beforeAll(async () => {
    it.virtbus = await Virtbus.up();
    it.device = await execute(
      "losetup",
      "--find",
      "--show",
      it.virtbus.scratch.file("disk", Buffer.alloc(4 << 20)),
    );
    const more = `<vcpu cpuset='0-63,^1'>1</vcpu><cputune><shares>500</shares><period>50000</period><quota>40000</quota></cputune>
      <blkiotune><device><path>${it.device}</path><write_iops_sec>900</write_iops_sec></device></blkiotune>`;
    const devices = `<disk type='block'><source dev='${it.device}'/><target dev='sda'/></disk>`;
    await it.virtbus.lxc.withXml(
      "define",
      containerXml("c", { root: await containerRoot(it.virtbus.scratch.file("rootfs")), more, devices }),
    );
    await virsh("start", "c");
    it.cgroup = JSON.parse(
      readFileSync(`${it.virtbus.root}/run/lxc/${await virsh("domuuid", "c")}/run.json`, "utf8"),
    ).cgroup;
  });
  afterAll(async () => {
    await it.virtbus[Symbol.asyncDispose]();
    await execute("losetup", "--detach", it.device);
  });

  test("memory is limited, and the limit changes live", async () => {
    const hog = "head -c 80000000 /dev/zero | tail -c 80000000 >/dev/null; echo $?";
    await virsh("memtune", "c", "--hard-limit", "60M", "--swap-hard-limit", "60M");
    expect(await inside(hog)).toMatch(/137$/);
    await virsh("memtune", "c", "--hard-limit", "300M", "--swap-hard-limit", "400M", "--soft-limit", "250M");
    expect(await inside(`head -1 /proc/meminfo; ${hog}`)).toMatch(/ 307200 kB\n0$/);
    expect(await table("memtune", "c")).toEqual({
      hard_limit: "307200",
      soft_limit: "256000",
      swap_hard_limit: "409600",
    });
    expect(await table("memtune", "c", "--config")).toMatchObject({ hard_limit: "unlimited" });
    await fitsSchema(await virsh("dumpxml", "c"), "domain");
    await virsh("memtune", "c", "--hard-limit", "-1", "--swap-hard-limit", "-1", "--soft-limit", "-1");
    await virsh("setmem", "c", "48M", "--live", "--config");
    expect(kernel("memory.limit_in_bytes", "memory.max")).toBe(String(48 << 20));
    expect(await virsh("dumpxml", "c", "--inactive")).toContain("<currentMemory unit='KiB'>49152<");
    expect(await virsh("dumpxml", "c")).not.toContain("memtune");
  });

  test("a limit that cannot hold changes nothing", async () => {
    const before = [await virsh("dumpxml", "c"), await virsh("dumpxml", "c", "--inactive")];
    await inside("head -c 9000000 /dev/zero >/dev/shm/held");
    await expect(virsh("setmem", "c", "4M", "--live", "--config")).rejects.toThrow(
      "cannot limit memory to 4096 KiB while",
    );
    await expect(virsh("setmem", "c", "1G")).rejects.toThrow("Cannot set memory higher than max memory");
    await expect(virsh("setmaxmem", "c", "1G")).rejects.toThrow(
      "Cannot resize the max memory on an active domain",
    );
    await expect(virsh("memtune", "c", "--hard-limit", "90M", "--swap-hard-limit", "80M")).rejects.toThrow(
      "lower than or equal to",
    );
    await expect(virsh("schedinfo", "c", "--set", "vcpu_period=5")).rejects.toThrow(
      "must be in range [1000, 1000000]",
    );
    await expect(virsh("blkiotune", "c", "--device-read-iops-sec", "/dev/null,5")).rejects.toThrow(
      "must be a block device",
    );
    await expect(virsh("blkiotune", "c", "--device-read-iops-sec", it.device)).rejects.toThrow(
      "expected PATH,NUMBER pairs",
    );
    expect([await virsh("dumpxml", "c"), await virsh("dumpxml", "c", "--inactive")]).toEqual(before);
    await inside("rm /dev/shm/held");
  });

  test("CPU limits come from the XML, change live, and are known after a restart of virtbus", async () => {
    expect(await inside("grep Cpus_allowed_list /proc/1/status")).toMatch(/\t0(,2.*)?$/);
    expect(await table("schedinfo", "c")).toEqual({
      Scheduler: "posix",
      cpu_shares: "500",
      vcpu_period: "50000",
      vcpu_quota: "40000",
    });
    await virsh("schedinfo", "c", "--set", "cpu_shares=700", "--set", "vcpu_quota=10000");
    expect([kernel("cpu.shares", "cpu.weight"), kernel("cpu.cfs_quota_us", "cpu.max").split(" ")[0]]).toEqual(
      ["700", "10000"],
    );
    await inside("i=0; while [ $i -lt 30000 ]; do i=$((i+1)); done");
    expect(kernel("cpu.stat", "cpu.stat")).toMatch(/nr_throttled [1-9]/);
    await it.virtbus.crashAndRestart();
    await virsh("schedinfo", "c", "--set", "vcpu_quota=-1");
    expect(kernel("cpu.cfs_quota_us", "cpu.max")).toMatch(/^(-1|max 50000)$/);
    expect(await table("schedinfo", "c", "--config")).toMatchObject({
      cpu_shares: "500",
      vcpu_quota: "40000",
    });
  });

  test("block I/O is limited and counted", async () => {
    expect(kernel("blkio.throttle.write_iops_device", "io.max")).toMatch(/[ =]900$/);
    await virsh(
      "blkiotune",
      "c",
      "--device-read-bytes-sec",
      `${it.device},5000000`,
      "--device-write-iops-sec",
      `${it.device},0`,
    );
    expect(kernel("blkio.throttle.read_bps_device", "io.max")).toMatch(/[ =]5000000\b/);
    expect(kernel("blkio.throttle.write_iops_device", "io.max")).not.toContain("900");
    expect(await table("blkiotune", "c")).toMatchObject({
      device_read_bytes_sec: `${it.device},5000000`,
      device_write_iops_sec: "",
    });
    await inside("dd if=/dev/zero of=/dev/sda bs=64k count=4 oflag=direct 2>/dev/null");
    expect(await virsh("domblkstat", "c", "sda")).toContain("sda wr_bytes 262144");
    expect(await table("domstats", "c", "--block")).toMatchObject({
      "block.0.name": "sda",
      "block.0.wr.bytes": "262144",
    });
    await expect(virsh("domblkstat", "c", "sdz")).rejects.toThrow("invalid path: sdz");
  });

  test("a monitor sees all of its processes' time and memory", async () => {
    const figures = async () =>
      JSON.parse(
        await it.virtbus.lxc
          .python(`
import json
d = libvirt.openReadOnly(URI).lookupByName("c")
print(json.dumps([*d.info()[2::2], d.getCPUStats(True)[0], d.memoryStats(), d.blockStats(""), ${V2 ? "None" : "d.getCPUStats(False)"}]))`)
          .output(),
      );
    const [memory, time] = await figures();
    await using shell = await it.virtbus.lxc.shell("c");
    await shell.run(
      "head -c 9000000 /dev/zero >/dev/shm/held; i=0; while [ $i -lt 30000 ]; do i=$((i+1)); done",
    );
    await eventually(async () => {
      const [moreMemory, moreTime, total, stats, block, perCpu] = await figures();
      expect(moreMemory).toBeGreaterThan(Math.max(memory, 8700));
      expect(moreTime - time).toBeGreaterThan(5e6);
      expect(total.cpu_time).toBeGreaterThanOrEqual(moreTime);
      expect(stats).toMatchObject({ actual: 49152, rss: expect.any(Number) });
      expect(block[3]).toBeGreaterThanOrEqual(262144);
      if (!V2) expect(perCpu[0].cpu_time).toBeGreaterThan(5e6);
    });
  });
});

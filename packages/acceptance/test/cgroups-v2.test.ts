import { containerXml, Virtbus } from "@virtbus/testkit";
import { expect, test } from "vitest";
import { nestedHost } from "./nested-host.js";

// The host may have either version, so virtbus itself runs in the sample guest, whose kernel is given only the new one.
test("containers are limited, counted, frozen and removed on cgroups v2", { timeout: 400_000 }, async () => {
  await using virtbus = await Virtbus.up();
  const { scratch } = virtbus;
  const more =
    "<cputune><shares>200</shares></cputune><features><capabilities><mknod state='on'/></capabilities></features>";
  const devices = "<disk type='block'><source dev='/dev/vdb'/><target dev='sda'/></disk>";
  scratch.file(
    "tools/c.xml",
    containerXml("c", {
      root: "/box",
      init: ["/bin/sh", "-c", "while :; do echo >>/tmp/ticks; sleep 0.1; done"],
      more,
      devices,
    }),
  );
  await using shell = await nestedHost(virtbus, {
    tools: "runc",
    services: "logd lockd lxc-driver",
    spareMib: 1,
  });
  const virsh = (commands) => shell.run(`virsh -q -c lxc:///system '${commands}' 2>&1 | cat`);
  const kernel = async (...files) =>
    (await shell.run(`(cd /sys/fs/cgroup/virtbus-*; cat ${files.join(" ")})`)).split("\n");

  expect([await shell.run("cat /log"), await virsh("create /c.xml")]).toEqual([
    expect.stringContaining("is ready"),
    "",
  ]);
  expect(await kernel("memory.max", "cpu.weight")).toEqual([String(64 << 20), "200"]);
  const tuning =
    "memtune c --hard-limit 40M --soft-limit 30M --swap-hard-limit 50M; schedinfo c --set vcpu_quota=90000; blkiotune c --weight 300 --device-write-iops-sec /dev/vdb,500";
  expect(await virsh(tuning)).not.toContain("error");
  expect(
    await kernel("memory.max", "memory.high", "memory.swap.max", "cpu.max", "io.weight", "io.max"),
  ).toEqual([
    ...[40 << 20, 30 << 20, 10 << 20].map(String),
    ...["90000 100000", "default 300", expect.stringMatching(/ rbps=max wbps=max riops=max wiops=500$/)],
  ]);
  const inside =
    "head -1 /proc/meminfo; cat /sys/fs/cgroup/memory.max; mknod /dev/k c 1 11; head -c 1 /dev/k; dd if=/dev/zero of=/dev/sda bs=64k count=2 oflag=direct";
  expect(await virsh(`lxc-enter-namespace c -- /bin/sh -c "${inside}"`)).toMatch(
    /40960 kB\n41943040\nhead: \/dev\/k: Operation not permitted/,
  );
  expect(await virsh("domblkstat c sda; cpu-stats c --total; dommemstat c")).toMatch(
    /wr_bytes 131072.*cpu_time +(?!0\.0+ )[\d.]+ .*rss [1-9]/s,
  );

  // What changes a host's kernel is tried on this one.
  const host =
    "allocpages 2M 2; allocpages 2M 1 --add; freepages --all; node-memory-tune --shm-pages-to-scan 7; node-memory-tune; sysinfo";
  expect(await virsh(host)).toMatch(/2048KiB: 3\n.*shm_pages_to_scan 7\n.*<entry name='manufacturer'>QEMU</s);

  await virsh("suspend c");
  expect(await shell.run("a=$(wc -l </box/tmp/ticks); sleep 1; echo $(($(wc -l </box/tmp/ticks) - a))")).toBe(
    "0",
  );
  expect(await kernel("cgroup.events")).toContain("frozen 1");
  expect(await virsh("resume c; domstate c; suspend c; destroy c")).toBe("running");
  expect(await shell.run("ls /sys/fs/cgroup | grep -c virtbus")).toBe("0");
});

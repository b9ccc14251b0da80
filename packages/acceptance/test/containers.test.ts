import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import {
  containerRoot,
  containerXml,
  eventually,
  execute,
  filesystemXml,
  fitsSchema,
  lacksRoot,
  Virtbus,
} from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";

const IDMAP =
  "<idmap><uid start='0' target='100000' count='1000'/><gid start='0' target='200000' count='1000'/></idmap>";

describe.skipIf(lacksRoot("containers"))("a container from inside", () => {
  const it = { count: 0 };
  const file = (name, content) => it.virtbus.scratch.file(name, content);
  const newRoot = () => containerRoot(file(`root${++it.count}`));

  /** Runs a script as a container's init, and returns all that it printed. */
  async function inside(script, options = {}) {
    const name = options.name ?? `c${++it.count}`;
    await it.lxc.withXml(
      "create",
      containerXml(name, { root: it.root, init: ["/bin/sh", "-c", script], ...options }),
    );
    await eventually(async () => !(await it.lxc.virsh("list", "--name")).split("\n").includes(name));
    return readFileSync(`${it.virtbus.root}/log/lxc/serial/${name}.log`, "utf8").replaceAll("\r", "").trim();
  }

  async function image(name, content) {
    await execute("mkfs.ext4", "-q", "-d", content, file(name), "16M");
    return file(name);
  }

  async function withLoop(path, use) {
    const device = await execute("losetup", "--find", "--show", path);
    await use(device).finally(() => execute("losetup", "--detach", device));
  }

  beforeAll(async () => {
    it.virtbus = await Virtbus.up();
    it.lxc = it.virtbus.lxc;
    it.root = await newRoot();
  });
  afterAll(() => it.virtbus[Symbol.asyncDispose]());

  test("init has its arguments, environment, folder and user, each as it was written", async () => {
    const uuid = "0a0b0c0d-1111-2222-3333-444455556666";
    const script = `printf '[%s]' "$0" "$@"; echo; echo $$ $(pwd) $(id -u):$(id -g) $(hostname) $(tty); tr '\\0' '\\n' </proc/1/environ | sort`;
    const output = await inside("", {
      name: "a $(b) & c",
      init: ["/bin/sh", "-c", script, " x ", "", "$HOME;'\""],
      os: "<initenv name='A'>1 = 2</initenv><initenv name='TERM'>vt100</initenv><initdir>/tmp</initdir><inituser>nobody</inituser><cmdline>quiet x</cmdline>",
      more: `<uuid>${uuid}</uuid>`,
      devices: "<console type='pty'/>",
    });
    expect(output.split("\n")).toEqual([
      `[ x ][][$HOME;'"]`,
      "1 /tmp 65534:65534 abc /dev/pts/0",
      "A=1 = 2",
      "HOME=/",
      "LIBVIRT_LXC_CMDLINE=quiet x",
      "LIBVIRT_LXC_NAME=a $(b) & c",
      `LIBVIRT_LXC_UUID=${uuid}`,
      "PATH=/bin:/sbin",
      "TERM=vt100",
      "container=lxc-libvirt",
      "container_ttys=pts/1",
      `container_uuid=${uuid}`,
    ]);
  });

  test("/dev is its own, and /sys and /proc/sys are read-only", async () => {
    const output = await inside(
      "echo $(ls /dev); echo $(ls /dev/pts); test -c /dev/console -a -c /dev/tty1 -a -c /dev/ptmx && echo terminals; readlink /dev/stdout;" +
        "head -c 3 /dev/urandom | wc -c; echo >/dev/full; echo x >/proc/sys/kernel/domainname; mkdir /sys/x; ls /proc/1/fd | wc -l",
    );
    expect(output.split("\n")).toEqual([
      "console fd full null ptmx pts random shm stderr stdin stdout tty tty1 urandom zero",
      "0 ptmx",
      "terminals",
      "/proc/self/fd/1",
      "3",
      expect.stringContaining("No space left"),
      expect.stringContaining("Read-only file system"),
      expect.stringContaining("Read-only file system"),
      expect.stringMatching(/^[34]$/),
    ]);
  });

  test("/proc/meminfo shows its limit and its use", async () => {
    const script =
      "grep MemTotal /proc/meminfo; head -c 20000000 /dev/zero >/dev/shm/x; until grep 'Shmem: *19' /proc/meminfo; do sleep 0.2; done";
    expect(await inside(script)).toMatch(/^MemTotal: +65536 kB\nShmem: +19\d{3} kB$/);
    const more = "<memtune><hard_limit unit='MiB'>40</hard_limit></memtune>";
    expect(await inside("head -1 /proc/meminfo", { more })).toMatch(/ 40960 kB/);
  });

  test("capabilities follow the policy, and mknod is not even in the bounding set", async () => {
    const bounding = async (policy) =>
      BigInt(
        `0x${await inside("awk '/CapBnd/ { print $2 }' /proc/1/status", { more: `<features>${policy}</features>` })}`,
      );
    const [usual, all] = [await bounding(""), await bounding("<capabilities policy='allow'/>")];
    const withheld = [16n, 25n, 27n, 30n, 33n].reduce((mask, bit) => mask | (1n << bit), 0n);
    expect(all & (1n << 27n)).not.toBe(0n);
    expect(usual).toBe(all & ~withheld);
    expect(await bounding("<capabilities policy='deny'><kill state='on'/></capabilities>")).toBe(1n << 5n);
    expect(await bounding("<capabilities><chown state='off'/></capabilities>")).toBe(usual & ~1n);
    expect(await inside("mknod /dev/x c 1 3")).toContain("Operation not permitted");
  });

  test("it can use the host's devices that it was given, and no others", async () => {
    await withLoop(file("device.img", "start".padEnd(4096)), async (device) => {
      const block = (more) =>
        `<hostdev mode='capabilities' type='storage'><source><block>${device}</block></source>${more}</hostdev>`;
      const devices = `${block("")}<hostdev mode='capabilities' type='misc'><source><char>/dev/loop-control</char></source></hostdev>`;
      const more = "<features><capabilities><mknod state='on'/></capabilities></features>";
      const script = `head -c 5 ${device}; echo; printf again | dd of=${device} conv=fsync 2>/dev/null; : </dev/loop-control && echo opened; mknod /dev/kmsg c 1 11; head -c 1 /dev/kmsg`;
      expect(await inside(script, { devices, more })).toBe(
        "start\nopened\nhead: /dev/kmsg: Operation not permitted",
      );
      expect(
        await inside(`head -c 5 ${device}; echo x >${device}`, { devices: block("<readonly/>") }),
      ).toMatch(/^again.*not permitted/);
      const disk = `<disk type='block'><source dev='${device}'/><target dev='sdb'/></disk>`;
      expect(await inside("head -c 5 /dev/sdb", { devices: disk })).toBe("again");
    });
  });

  test("every kind of filesystem is mounted, read-only where it says so, and none on the host", async () => {
    file("shared/a", "from the host\n");
    const [first, second] = [
      await image("first.img", file("shared")),
      await image("second.img", file("shared")),
    ];
    const mounts = readFileSync("/proc/self/mounts", "utf8");
    await withLoop(second, async (device) => {
      const devices = [
        filesystemXml("mount", file("shared"), "/m"),
        filesystemXml("mount", file("shared"), "/m ro", "<readonly/>"),
        filesystemXml("mount", file("shared/a"), "/etc/one"),
        filesystemXml("ram", "1024", "/r"),
        filesystemXml("file", first, "/f"),
        filesystemXml("block", device, "/b", "<readonly/>"),
        filesystemXml("bind", "/etc", "/e", "<readonly/>"),
        filesystemXml("bind", "/f/lost+found", "/l"),
      ].join("");
      const script =
        "cat /m/a /etc/one /f/a /b/a | uniq -c; ls /e/inittab; for d in /m '/m ro' /r /f /b /e /l; do touch \"$d/new\" 2>/dev/null && echo $d; done;" +
        "ls /f/lost+found; df -k /r | awk 'NR == 2 { print $2 }'";
      expect((await inside(script, { devices })).split("\n")).toEqual([
        "4 from the host",
        "/e/inittab",
        "/m",
        "/r",
        "/f",
        "/l",
        "new",
        "1024",
      ]);
    });
    expect(readdirSync(file("shared"))).toEqual(["a", "new"]);
    expect(await execute("debugfs", "-R", "ls", first)).toContain("new");
    expect(readFileSync("/proc/self/mounts", "utf8")).toBe(mounts);
    await eventually(async () => (await execute("losetup", "--associated", first)) === "");
  });

  test("its root can be an image, and read-only", async () => {
    const devices = filesystemXml("file", await image("root.img", it.root), "/");
    expect(await inside("touch /new; ls /new", { root: undefined, devices })).toBe("/new");
    const readOnly =
      filesystemXml("mount", await newRoot(), "/", "<readonly/>") + filesystemXml("ram", "64", "/scratch");
    expect(await inside("touch /scratch/x /x", { root: undefined, devices: readOnly })).toBe(
      "touch: /x: Read-only file system",
    );
  });

  test("on the host's root it sees the host's files, and neither its processes nor its devices", async () => {
    const script = `cat '${file("note", "hello")}'; echo; echo $$; umount -l /dev && ls /dev/loop-control`;
    expect(
      await inside(script, { root: undefined, os: "<initenv name='PATH'>/usr/bin:/bin</initenv>" }),
    ).toMatch(/^hello\n1\nls: .*No such file/);
  });

  test("with an idmap its root is nobody to the host", async () => {
    const root = await newRoot();
    await execute("chown", "-hR", "100000:200000", root);
    chmodSync(file("private", "secret"), 0o600);
    const devices =
      filesystemXml("ram", "64", "/r") +
      filesystemXml("mount", file("private"), "/p", "<readonly/>") +
      "<console type='pty'/>";
    const script =
      "id -u; touch /made /r/x; echo >/dev/null; echo >/dev/tty2; cat /p; mount -o remount,rw,bind /p; head -1 /proc/meminfo";
    for (const more of [IDMAP, `${IDMAP}<features><privnet/></features>`])
      expect(await inside(script, { root, devices, more })).toMatch(
        /^0\ncat: .*Permission denied\nmount: permission denied.*\nMemTotal: +65536 kB$/,
      );
    expect(await execute("stat", "-c", "%u:%g", `${root}/made`)).toBe("100000:200000");
  });

  test("no link in its root leads a mount or a write out of it", async () => {
    const [root, outside] = [await newRoot(), file("outside")];
    file("outside/passwd", "thief:x:7:7::/:/bin/sh\n");
    symlinkSync(outside, `${root}/absolute`);
    symlinkSync("../outside", `${root}/relative`);
    const devices =
      filesystemXml("ram", "64", "/absolute/a") + filesystemXml("mount", it.root, "/relative/b");
    expect(await inside("touch /absolute/a/x; ls /relative/b/etc/inittab", { root, devices })).toBe(
      "/relative/b/etc/inittab",
    );

    mkdirSync(`${root}/tmp/links`);
    symlinkSync(`/../../..${outside}`, `${root}/tmp/links/up`);
    expect(
      await inside("ls /seen", { root, devices: filesystemXml("bind", "/tmp/links/up", "/seen") }),
    ).toMatch(/^\S*a\S*$/);

    rmSync(`${root}/etc/passwd`);
    symlinkSync(`${outside}/passwd`, `${root}/etc/passwd`);
    await expect(inside("id", { root, os: "<inituser>thief</inituser>" })).rejects.toThrow(
      "the container has no user 'thief'",
    );

    rmSync(`${root}/dev`, { recursive: true });
    symlinkSync(outside, `${root}/dev`);
    await inside("true", { root }).catch(() => {});
    expect(readdirSync(outside)).toEqual(["passwd"]);
  });

  test("a 32-bit container is told so", async () => {
    await it.lxc.withXml(
      "create",
      containerXml("narrow", { root: it.root }).replace("<type>", "<type arch='i686'>"),
    );
    await using shell = await it.lxc.shell("narrow");
    expect(await shell.run("uname -m")).toBe("i686");
    await it.lxc.virsh("destroy", "narrow");
  });

  test.each([
    [{ init: ["/bin/none"] }, /guest failed to start: .*\/bin\/none.*no such file/],
    [{ root: "/no/such/root" }, "Unable to access the filesystem source '/no/such/root': No such file"],
    [
      { os: "<initdir>/nowhere</initdir>" },
      "Unable to change to the init directory '/nowhere': No such file",
    ],
    [
      { devices: filesystemXml("bind", "/nowhere", "/x") },
      "bind source '/nowhere' in the container: No such file",
    ],
    [
      { devices: filesystemXml("file", "/etc/os-release", "/x", "<readonly/>") },
      "Failed to mount '/etc/os-release'",
    ],
    [{ devices: filesystemXml("ram", "64", "/proc/x") }, /guest failed to start: .*\/proc\/x/],
    [
      {
        devices:
          "<hostdev mode='capabilities' type='storage'><source><block>/dev/null</block></source></hostdev>",
      },
      "'/dev/null' must be a block device",
    ],
    [{ devices: "<graphics type='vnc'/>" }, "virtbus does not support /domain/devices/graphics"],
    [{ more: "<memtune><hard_limit>8</hard_limit></memtune>" }, "cannot limit memory to 8 KiB"],
    [
      { more: IDMAP, os: "<inituser>nobody</inituser>" },
      "the user 'nobody' is outside the container's idmap",
    ],
  ])("a start that cannot work says why, and leaves nothing: %j", async (options, why) => {
    await expect(inside("true", options)).rejects.toThrow(why);
    expect(readdirSync(`${it.virtbus.root}/lib/lxc/status`)).toEqual([]);
    expect(readdirSync(`${it.virtbus.root}/run/lxc`).filter((name) => name.length === 36)).toEqual([]);
    expect(existsSync(`${it.root}/nowhere`)).toBe(false);
  });

  test("virt-install makes one, and its XML fits libvirt's schema", async () => {
    writeFileSync(`${it.root}/etc/inittab`, "::sysinit:/etc/boot\n::respawn:/bin/sleep 1000\n");
    const args = [
      "--connect",
      it.lxc.uri,
      "--name",
      "os",
      "--memory",
      "64",
      "--filesystem",
      `${it.root},/`,
      "--network",
      "none",
    ];
    await execute("virt-install", ...args, "--osinfo", "generic", "--noautoconsole");
    await eventually(() =>
      readFileSync(`${it.virtbus.root}/log/lxc/serial/os.log`, "utf8").includes("is ready"),
    );
    for (const view of [[], ["--inactive"]])
      await fitsSchema(await it.lxc.virsh("dumpxml", "os", ...view), "domain");
    await fitsSchema(await it.lxc.virsh("capabilities"), "capability");
    expect(await it.virtbus.virsh("list", "--all", "--name")).toBe("");
  });
});

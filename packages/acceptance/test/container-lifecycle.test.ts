import {
  chmodSync,
  closeSync,
  constants,
  existsSync,
  openSync,
  readFileSync,
  readSync,
  writeFileSync,
} from "node:fs";

import {
  cgroupFolders,
  containerRoot,
  containerXml,
  eventually,
  fitsSchema,
  lacksRoot,
  Started,
  VIRTBUS,
  Virtbus,
} from "@virtbus/testkit";
import { afterEach, beforeEach, describe, expect, test } from "vitest";

const TRAPS = [
  "/bin/sh",
  "-c",
  "trap 'echo got HUP' HUP; trap 'echo got USR1' USR1; trap 'echo got TERM; exit' TERM; echo up; while :; do sleep 0.1; done",
];
const isGone = (pid) => !existsSync(`/proc/${pid}`) || / Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));

describe.skipIf(lacksRoot("containers"))("a container's life", () => {
  const it = {};
  const virsh = (...args) => it.lxc.virsh(...args);
  const log = (name) =>
    readFileSync(`${it.virtbus.root}/log/lxc/serial/${name}.log`, "utf8").replaceAll("\r", "");
  const says = (name, text, times = 1) => eventually(() => log(name).split(text).length > times);
  const runOf = async (name) =>
    JSON.parse(readFileSync(`${it.virtbus.root}/run/lxc/${await virsh("domuuid", name)}/run.json`, "utf8"));
  async function start(name, options, ...flags) {
    await it.lxc.withXml("define", containerXml(name, { root: it.root, ...options }));
    await virsh("start", name, ...flags);
    return Number(await virsh("domid", name));
  }
  async function events() {
    const listener = it.lxc.python(`
libvirt.virEventRegisterDefaultImpl()
c = libvirt.open(URI)
c.domainEventRegisterAny(None, 0, lambda c, d, event, detail, _: print("lifecycle", event, detail), None)
c.domainEventRegisterAny(None, 1, lambda c, d, _: print("reboot"), None)
print("listening")
while True: libvirt.virEventRunDefaultImpl()`);
    await listener.prints(/listening/);
    return listener;
  }

  beforeEach(async () => {
    it.virtbus = await Virtbus.up();
    it.lxc = it.virtbus.lxc;
    it.root = await containerRoot(it.virtbus.scratch.file("rootfs"));
  });
  afterEach(() => it.virtbus[Symbol.asyncDispose]());

  test("it starts, freezes, thaws and is destroyed with libvirt's events, hooks and an audit trail", async () => {
    const calls = it.virtbus.scratch.file("calls");
    chmodSync(it.virtbus.scratch.file("root/etc/hooks/lxc", `#!/bin/sh\necho "$1 $2" >>${calls}\n`), 0o755);
    const listener = await events();
    const pid = await start("c", {
      init: ["/bin/sh", "-c", "while :; do echo >>/tmp/ticks; sleep 0.02; done"],
    });
    const { cgroup, supervisor } = await runOf("c");
    const ticks = () => readFileSync(`${it.root}/tmp/ticks`).length;
    await eventually(() => ticks() > 0);
    await virsh("suspend", "c");
    const frozenAt = ticks();
    expect(await it.lxc.state("c")).toBe("paused (user)");
    await it.virtbus.crashAndRestart();
    expect([await it.lxc.state("c"), ticks()]).toEqual(["paused (user)", frozenAt]);
    expect(listener.stdout).toBe("listening\nlifecycle 0 0\nlifecycle 2 0\nlifecycle 3 0\n");
    await virsh("resume", "c");
    await eventually(() => ticks() > frozenAt);
    await virsh("suspend", "c");
    await virsh("destroy", "c");
    expect([await it.lxc.state("c"), isGone(pid), cgroupFolders(cgroup)]).toEqual([
      "shut off (destroyed)",
      true,
      [],
    ]);
    await eventually(() => isGone(supervisor.pid));
    expect(readFileSync(calls, "utf8")).toBe(
      "c prepare\nc start\nc started\nc reconnect\nc stopped\nc release\n",
    );
    const audit = await eventually(() => {
      const records = readFileSync(`${it.virtbus.root}/log/audit.log`, "utf8")
        .trim()
        .split("\n")
        .map(JSON.parse);
      const own = records
        .filter(({ caller }) => caller.name === "lxc-driver")
        .map(({ action, detail }) => `${action} ${detail}`);
      return own.includes("stopped destroyed") && own;
    });
    expect(audit).toEqual(
      expect.arrayContaining([
        `resource kind="filesystem" type="mount" source="${it.root}" target="/"`,
        'resource kind="memory" hard_limit=65536',
        `start pid=${pid}`,
        expect.stringMatching(`^init path="/bin/sh" pid=${pid} pidns=\\d+$`),
      ]),
    );
  });

  test("one that is started paused has run nothing, also after a crash of virtbus", async () => {
    await start("c", { init: TRAPS }, "--paused");
    await it.virtbus.crashAndRestart();
    expect([await it.lxc.state("c"), log("c")]).toEqual(["paused (user)", ""]);
    await virsh("resume", "c");
    await says("c", "up");
  });

  test("without /dev/initctl, reboot and shutdown are signals", async () => {
    await start("c", { init: TRAPS });
    await says("c", "up");
    await expect(virsh("shutdown", "c", "--mode", "initctl")).rejects.toThrow(
      "Container does not provide an initctl pipe",
    );
    await expect(virsh("shutdown", "c", "--mode", "acpi")).rejects.toThrow("unsupported flags (0x1)");
    await virsh("reboot", "c");
    await says("c", "got HUP");
    await virsh("send-process-signal", "c", "1", "usr1");
    await says("c", "got USR1");
    await expect(virsh("send-process-signal", "c", "99999", "usr1")).rejects.toThrow("has no process 99999");
    await virsh("shutdown", "c");
    await it.lxc.reaches("c", "shut off (shutdown)");
    expect(log("c")).toBe("up\ngot HUP\ngot USR1\ngot TERM\n");
  });

  test("with /dev/initctl they are runlevels, unless the mode says otherwise", async () => {
    const script =
      "trap 'echo got TERM; exit' TERM; mkfifo /dev/initctl; (while :; do head -c 384 | od -An -N12 -tx4; done) 0<>/dev/initctl & sleep 0.2; echo up; wait";
    await start("c", { init: ["/bin/sh", "-c", script] });
    await says("c", "up");
    await virsh("reboot", "c");
    await says("c", "03091969 00000001 00000036");
    await virsh("shutdown", "c", "--mode", "initctl");
    await says("c", "03091969 00000001 00000030");
    await virsh("shutdown", "c", "--mode", "signal");
    await says("c", "got TERM");
  });

  test("a request never reaches the host's own initctl, by a shared root or by a link", async () => {
    // A virtbus whose /run is a private one, with a pipe that stands for the host's init.

    await it.virtbus.kill();
    const script = 'mount -t tmpfs run /run && mkfifo /run/initctl && exec 9<>/run/initctl && exec "$@"';

    const up = new Started([
      "unshare",
      "--mount",
      "sh",
      "-c",
      script,
      "sh",
      VIRTBUS,
      "up",
      "--root",
      it.virtbus.root,
    ]);
    try {
      await up.prints(/virtbus is ready/);
      await start("shared", { root: undefined, init: TRAPS });
      await start("linked", {
        init: ["/bin/sh", "-c", "ln -s /../../../run/initctl /dev/initctl; echo up; sleep 1000"],
      });
      for (const name of ["shared", "linked"]) {
        await says(name, "up");
        await expect(virsh("shutdown", name, "--mode", "initctl")).rejects.toThrow(
          "does not provide an initctl pipe",
        );
      }
      const pipe = openSync(`/proc/${up.pid}/root/run/initctl`, constants.O_RDONLY | constants.O_NONBLOCK);
      expect(() => readSync(pipe, Buffer.alloc(1))).toThrow("EAGAIN");
      closeSync(pipe);
    } finally {
      await up.stop();
    }
  });

  test("a reboot from inside starts it anew, also one that is transient or that reboots while virtbus is away", async () => {
    await it.lxc.withXml(
      "create",
      containerXml("c", {
        root: it.root,
        init: ["/bin/sh", "-c", "echo up; until [ -e /tmp/go ]; do sleep 0.05; done; . /tmp/go"],
      }),
    );
    const listener = await events();
    const order = (command) => writeFileSync(`${it.root}/tmp/go`, `rm /tmp/go; ${command} -f`);
    order("reboot");
    await listener.prints(/reboot/);
    expect(listener.stdout).toBe("listening\nreboot\n");
    await says("c", "up", 2);
    const pid = await virsh("domid", "c");
    await it.virtbus.kill();
    order("reboot");
    await eventually(() => isGone(pid));
    await it.virtbus.start("up");
    await says("c", "up", 3);
    await it.lxc.reaches("c", "running (booted)");
    order("poweroff");
    await eventually(async () => (await virsh("list", "--all", "--name")) === "");
  });

  test("BusyBox's init shuts down when asked, and the actions in the XML decide what follows an end", async () => {
    await start("os", { init: ["/sbin/init"] });
    await says("os", "is ready");
    await virsh("shutdown", "os");
    await start("once", { init: ["/bin/reboot", "-f"], more: "<on_reboot>destroy</on_reboot>" });
    await it.lxc.reaches("once", "shut off (shutdown)");
    process.kill(await start("killed", {}), "SIGKILL");
    await it.lxc.reaches("killed", "shut off (crashed)");
    await start("again", { init: ["/bin/echo", "up"], more: "<on_poweroff>restart</on_poweroff>" });
    await says("again", "up", 2);
    await virsh("destroy", "again");
    expect(await it.lxc.state("again")).toBe("shut off (destroyed)");
    await it.lxc.reaches("os", "shut off (shutdown)");
  });

  test("each console is its own, and outlives virtbus with the container", async () => {
    const pid = await start("c", { devices: "<console type='pty'/>" });
    await fitsSchema(await virsh("dumpxml", "c"), "domain");
    {
      await using shell = await it.lxc.shell("c");
      expect(
        await shell.run("mark=kept; setsid sh -c 'exec sh -l <>/dev/tty2 >&0 2>&0' & sleep 0.1; tty"),
      ).toBe("/dev/pts/0");
      await using second = await it.lxc.shell("c", "--devname", "console1");
      expect(await second.run("tty")).toBe("/dev/pts/1");
    }
    const terminal = await virsh("ttyconsole", "c");
    await it.virtbus.kill();
    // Far more than any buffer holds, with nobody there to read it.
    writeFileSync(terminal, "head -c 3000000 /dev/zero | tr '\\0' x; touch /tmp/done\r");
    await eventually(() => existsSync(`${it.root}/tmp/done`));
    await it.virtbus.start("up");
    expect([await it.lxc.state("c"), await virsh("domid", "c")]).toEqual(["running (booted)", String(pid)]);
    await using shell = await it.lxc.shell("c");
    expect(await shell.run("echo $mark")).toBe("kept");
    expect(await shell.run("seq 50000 | cat")).toBe(
      Array.from({ length: 50000 }, (_, index) => index + 1).join("\n"),
    );
  });

  test("it goes on when its supervisor is killed, and the next one gets another", async () => {
    await start("c", { init: ["/bin/sleep", "1000"] });
    const { supervisor } = await runOf("c");
    process.kill(supervisor.pid, "SIGKILL");
    await eventually(() => isGone(supervisor.pid));
    await start("next", { init: TRAPS });
    await says("next", "up");
    expect(await it.lxc.state("c")).toBe("running (booted)");
    await virsh("destroy", "c");
  });

  test("lxc-enter-namespace runs a command in it, and in its cgroup", async () => {
    await start("plain", {});
    await start("mapped", {
      more: "<idmap><uid start='0' target='5000' count='9'/><gid start='0' target='5000' count='9'/></idmap>",
    });
    for (const name of ["plain", "mapped"]) {
      const script =
        "hostname; cat /proc/1/comm; ls /etc/inittab; cut -d: -f3 /proc/self/cgroup | sort | head -1";
      expect(await virsh("lxc-enter-namespace", name, "--", "/bin/sh", "-c", script)).toBe(
        `${name}\nsh\n/etc/inittab\n/`,
      );
      expect(await virsh("domhostname", name)).toBe(name);
    }
    await expect(virsh("--readonly", "lxc-enter-namespace", "plain", "/bin/true")).rejects.toThrow(
      "read only access",
    );
  });

  test("what a container cannot do is refused by name", async () => {
    await start("c", {});
    for (const command of ["managedsave", "reset"])
      await expect(virsh(command, "c")).rejects.toThrow("not supported by the connection driver");
    await expect(it.lxc.withXml("define", containerXml("d").replace(/<init>.*<\/init>/, ""))).rejects.toThrow(
      "XML error: init binary must be specified",
    );
    await expect(it.virtbus.withXml("define", containerXml("d"))).rejects.toThrow(/lxc/);
    expect(await it.lxc.state("c")).toBe("running (booted)");
  });

  test("a SIGKILL at any point of a start leaves a running container, or nothing", async () => {
    await it.lxc.withXml("define", containerXml("c", { root: it.root, init: TRAPS }));
    const folder = `${it.virtbus.root}/run/lxc/${await virsh("domuuid", "c")}`;
    for (const moment of ["run.json", "config.json", "runc/container", "init.pid"]) {
      const starting = virsh("start", "c").catch(() => {});
      while (!existsSync(`${folder}/${moment}`)) await new Promise(setImmediate);
      const { cgroup, supervisor } = JSON.parse(readFileSync(`${folder}/run.json`, "utf8"));
      await it.virtbus.crashAndRestart();
      await starting;
      if ((await virsh("domstate", "c")) === "running") await virsh("destroy", "c");
      expect([await virsh("domstate", "c"), existsSync(folder), cgroupFolders(cgroup)]).toEqual([
        "shut off",
        false,
        [],
      ]);
      await eventually(() => isGone(supervisor.pid));
    }
  });
});

import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { AGENT, diskXml, eventually, GuestShell, guestXml, inTerminal, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, expect, test } from "vitest";

let virtbus: Virtbus;
beforeAll(async () => {
  virtbus = await Virtbus.up();
});
afterAll(() => virtbus[Symbol.asyncDispose]());

async function type(name, line) {
  await using shell = await virtbus.shell(name);
  await shell.run(`(sleep 0.3; ${line}) & true`);
}

async function sleepAndWake(name) {
  await eventually(() => virtbus.virsh("domhostname", name));
  await virtbus.virsh("dompmsuspend", name, "mem");
  expect(await virtbus.state(name)).toBe("pmsuspended (unknown)");
  await virtbus.crashAndRestart();
  await expect(virtbus.virsh("managedsave", name)).rejects.toThrow("domain is pmsuspended");
  const waker = virtbus.python(`
libvirt.virEventRegisterDefaultImpl()
c = libvirt.open(URI)
seen = []
c.domainEventRegisterAny(None, libvirt.VIR_DOMAIN_EVENT_ID_PMWAKEUP, lambda c, d, *_: seen.append(d.name()), None)
c.lookupByName("${name}").pMWakeup()
while not seen: libvirt.virEventRunDefaultImpl()
print(*seen)`);
  expect(await waker.output()).toContain(name);
  expect(await virtbus.state(name)).toBe("running (event wakeup)");
}

const PANIC = "echo c >/proc/sysrq-trigger";

test("a console has one client, unless another forces its way in, and a channel is a stream too", async () => {
  const devices = "<channel type='unix'><target type='virtio' name='notes'/></channel>";
  await virtbus.define("shared", { linux: true, devices });
  await using first = await GuestShell.open(["virsh", "-c", virtbus.uri, "start", "shared", "--console"]);
  await first.run("word=remembered");
  await expect(inTerminal(virtbus.virshArgv("console", "shared")).output()).rejects.toThrow(
    /Active console session exists/,
  );

  await using second = await virtbus.shell("shared", "--force");
  await first.virsh.ended;
  expect(await second.run("echo $word")).toBe("remembered");
  expect((await second.run("seq 3000")).split("\n")).toEqual(
    Array.from({ length: 3000 }, (_, index) => String(index + 1)),
  );
  const listener = virtbus.python(`
c = libvirt.open(URI)
stream = c.newStream()
c.lookupByName("shared").openChannel("notes", stream)
print("open")
print(stream.recv(9))`);
  await listener.prints(/open/);
  await second.run("echo noted >$(ls /dev/vport*)");
  expect(await listener.output()).toContain("b'noted\\n'");
  await virtbus.virsh("destroy", "shared");
  expect(await second.virsh.ended).toBe(0);
});

test("reboot by the power button, by the agent and by reset each boot the same QEMU again, which also sleeps", async () => {
  await virtbus.boot("cycled", { devices: AGENT });
  const pid = await virtbus.qemuPid("cycled");
  await eventually(() => virtbus.virsh("domhostname", "cycled"));
  await virtbus.virsh("reboot", "cycled", "--mode", "acpi");
  await virtbus.booted("cycled", 2);
  await eventually(() => virtbus.virsh("reboot", "cycled", "--mode", "agent"));
  await virtbus.booted("cycled", 3);
  await virtbus.virsh("reset", "cycled");
  await virtbus.booted("cycled", 4);
  await sleepAndWake("cycled");
  expect(await virtbus.qemuPid("cycled")).toBe(pid);
  await eventually(() => virtbus.virsh("shutdown", "cycled", "--mode", "agent"));
  await virtbus.reaches("cycled", "shut off (shutdown)");
});

test("on_reboot='destroy' stops a guest that reboots", async () => {
  await virtbus.boot("installer", { more: "<on_reboot>destroy</on_reboot>" });
  await expect(virtbus.virsh("shutdown", "installer", "--mode", "agent")).rejects.toThrow(
    /guest agent is not configured/,
  );
  await type("installer", "reboot -f");
  await virtbus.reaches("installer", "shut off (shutdown)");
});

test("on_poweroff='restart' and on_crash='coredump-restart' bring a guest back", async () => {
  const more = "<on_poweroff>restart</on_poweroff><on_crash>coredump-restart</on_crash>";
  await virtbus.boot("stubborn", { more, devices: "<panic/>" });
  await type("stubborn", "poweroff -f");
  await virtbus.booted("stubborn", 2);
  await type("stubborn", PANIC);
  await virtbus.booted("stubborn", 3);
  expect(await virtbus.state("stubborn")).toBe("running (crashed)");
  const dumps = join(virtbus.root, "lib/qemu/dump");
  expect(statSync(join(dumps, readdirSync(dumps)[0])).size).toBeGreaterThan(190 << 20);
  await virtbus.virsh("destroy", "stubborn");
});

test.each([
  ["destroy", "shut off (crashed)"],
  ["preserve", "crashed (panicked)"],
])("on_crash='%s' leaves a guest that panics %s", async (action, state) => {
  await virtbus.boot(action, { more: `<on_crash>${action}</on_crash>`, devices: "<panic/>" });
  await type(action, PANIC);
  await virtbus.reaches(action, state);
});

test("a guest boots from its disk, and gets the keys that are sent to it", async () => {
  // A boot sector that writes ">" to the serial port, and then every key that the BIOS reads.
  const sector = Buffer.alloc(1 << 20);
  sector.set([0xba, 0xf8, 0x03, 0xb0, 0x3e, 0xee, 0xb4, 0x00, 0xcd, 0x16, 0xeb, 0xf9]);
  sector.set([0x55, 0xaa], 510);
  await virtbus.withXml(
    "create",
    guestXml("keys", { devices: diskXml(virtbus.scratch.file("boot.img", sector)) }),
  );
  const typed = (text) =>
    eventually(() => expect(readFileSync(virtbus.serialLog("keys"), "utf8")).toBe(text));
  await typed(">");
  await virtbus.virsh("send-key", "keys", "KEY_LEFTSHIFT", "KEY_H");
  await virtbus.virsh("send-key", "keys", "--codeset", "usb", "0x0c");
  await virtbus.virsh("send-key", "keys", "--codeset", "win32", "VK_7");
  await virtbus.virsh("send-key", "keys", "--codeset", "xt", "--holdtime", "50", "0x34");
  await typed(">Hi7.");
  await expect(virtbus.virsh("send-key", "keys", "9999")).rejects.toThrow(/cannot translate keycode 9999/);
  await expect(virtbus.virsh("screenshot", "keys", virtbus.scratch.file("none"))).rejects.toThrow(
    /no screens/,
  );
  await expect(virtbus.virsh("set-lifecycle-action", "keys", "poweroff", "preserve")).rejects.toThrow(
    "preserve",
  );
  await virtbus.virsh("set-lifecycle-action", "keys", "reboot", "destroy");
  await virtbus.virsh("send-key", "keys", "KEY_LEFTCTRL", "KEY_LEFTALT", "KEY_DELETE");
  await eventually(async () => !(await virtbus.virsh("list", "--name")).includes("keys"));
});

test("a frozen QEMU holds up neither reads nor destroy", async () => {
  await virtbus.define("frozen", {
    devices: diskXml(virtbus.scratch.file("frozen.img", Buffer.alloc(1 << 20))),
  });
  await virtbus.virsh("start", "frozen");
  process.kill(await virtbus.qemuPid("frozen"), "SIGSTOP");
  const stuck = virtbus.virsh("suspend", "frozen").catch(() => {});
  expect(await virtbus.virsh("domstats", "frozen")).toContain("block.0.name=vda");
  expect(await virtbus.virsh("domcontrol", "frozen")).toMatch(/^occupied \([\d.]+s\)/);
  expect(await virtbus.virsh("dominfo", "frozen")).toMatch(/State:\s+running/);
  await virtbus.virsh("destroy", "frozen");
  expect(await virtbus.state("frozen")).toBe("shut off (destroyed)");
  await stuck;
});

import { eventually, guestXml, Started, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, expect, test } from "vitest";

let virtbus: Virtbus;
beforeAll(async () => {
  virtbus = await Virtbus.up();
});
afterAll(() => virtbus[Symbol.asyncDispose]());

/** Watches the lifecycle events of a domain. Returns the function that checks them. */
async function watch(name) {
  const watcher = virtbus.python(`
libvirt.virEventRegisterDefaultImpl()
KINDS = "Defined Undefined Started Suspended Resumed Stopped Shutdown PMSuspended Crashed".split()
def lifecycle(c, dom, event, detail, _):
    if dom.name().startswith("${name}"): print(KINDS[event], detail)
c = libvirt.openReadOnly(URI)
c.setKeepAlive(1, 10)
c.domainEventRegisterAny(None, libvirt.VIR_DOMAIN_EVENT_ID_LIFECYCLE, lifecycle, None)
print("watching")
while True: libvirt.virEventRunDefaultImpl()
`);
  await watcher.prints(/watching\n/);
  return async (expected) => {
    await eventually(() => watcher.stdout.split("\n").length > expected.length + 1);
    expect(watcher.stdout.trim().split("\n").slice(1)).toEqual(expected);
    await watcher.stop();
  };
}

test("libvirt-python gets a guest's whole life in libvirtd's order", async () => {
  const saw = await watch("life");
  await virtbus.boot("life");
  for (const command of ["suspend", "resume", "managedsave", "start"]) await virtbus.virsh(command, "life");
  await virtbus.virsh("shutdown", "life");
  await virtbus.reaches("life", "shut off (shutdown)");
  await virtbus.virsh("start", "life", "--paused");
  await virtbus.virsh("destroy", "life");
  await virtbus.virsh("domrename", "life", "life2");
  await virtbus.virsh("undefine", "life2");
  await saw([
    ...["Defined 0", "Resumed 0", "Started 0", "Suspended 0", "Resumed 0"],
    ...["Suspended 0", "Stopped 4", "Started 2", "Resumed 2", "Shutdown 1", "Stopped 0"],
    ...["Started 0", "Suspended 0", "Shutdown 2", "Stopped 1", "Undefined 1", "Defined 2", "Undefined 0"],
  ]);
});

test("a killed QEMU shows as crashed", async () => {
  const saw = await watch("victim");
  await virtbus.define("victim");
  await virtbus.virsh("start", "victim");
  process.kill(await virtbus.qemuPid("victim"), "SIGKILL");
  await virtbus.reaches("victim", "shut off (crashed)");
  await saw(["Defined 0", "Resumed 0", "Started 0", "Stopped 5"]);
  await virtbus.virsh("start", "victim");
  await virtbus.virsh("destroy", "victim");
});

test("a client reads its own writes, and a query after an event agrees with it", async () => {
  await virtbus.define("flicker");
  await virtbus.virsh("start", "flicker");
  const script = `
import queue, threading
libvirt.virEventRegisterDefaultImpl()
def loop():
    while True: libvirt.virEventRunDefaultImpl()
threading.Thread(target=loop, daemon=True).start()
writer, reader, seen = libvirt.open(URI), libvirt.open(URI), queue.Queue()
dom = writer.lookupByName("flicker")
reader.domainEventRegisterAny(reader.lookupByName("flicker"), 0, lambda c, d, *_: seen.put(d.state()[0]), None)
wrong = 0
for _ in range(100):
    for change, state in [(dom.suspend, 3), (dom.resume, 1)]:
        change()
        wrong += (dom.state()[0] != state) + (seen.get(timeout=60) != state)
print(wrong)
`;
  expect(await virtbus.python(script).output()).toBe("0");
  await virtbus.virsh("destroy", "flicker");
});

test("a pause through the monitor is an event of both kinds, and taints the domain", async () => {
  await virtbus.define("raw");
  await virtbus.virsh("start", "raw");
  const watcher = new Started(
    virtbus.virshArgv("qemu-monitor-event", "--event", "^st", "--regex", "--no-case"),
  );
  await eventually(async () => {
    await virtbus.virsh("qemu-monitor-command", "raw", "--hmp", "cont");
    await virtbus.virsh("qemu-monitor-command", "raw", '{"execute":"stop"}');
    return !watcher.running;
  });
  expect(await watcher.output()).toMatch(/^event STOP at \d+\.\d+ for domain 'raw'/);
  expect(await virtbus.state("raw")).toBe("paused (unknown)");
  expect(await virtbus.virsh("dominfo", "raw")).toContain("tainted: custom monitor control commands issued");
  await virtbus.virsh("destroy", "raw");
});

test("a domain that was started with autodestroy goes with its client", async () => {
  const client = virtbus.python(
    `c = libvirt.open(URI); c.createXML("""${guestXml("tied")}""", 2); print("started"); input()`,
  );
  await client.prints(/started/);
  expect(await virtbus.state("tied")).toBe("running (booted)");
  await client.stop("SIGKILL");
  await eventually(() => expect(virtbus.state("tied")).rejects.toThrow(/failed to get domain/));
});

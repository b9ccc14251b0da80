import { chmodSync, statSync } from "node:fs";
import {
  Connection,
  CpuModels,
  codecOf,
  DomainDefinitions,
  DomainDirectory,
  DomainPower,
  type DomainRef,
  DomainSaving,
  Feature,
  Lifecycle,
  messageType,
  OldDomainCallbacks,
  Program,
  services,
  XdrReader,
} from "@virtbus/protocol";
import { asUser, eventually, execute, lacksRoot, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { RawClient } from "./raw-client.js";

let virtbus: Virtbus;
let dom: DomainRef;
beforeAll(async () => {
  virtbus = await Virtbus.up();
  await virtbus.define("guarded", { devices: "<graphics type='vnc' passwd='hunter2'/>" });
  await virtbus.virsh("start", "guarded");
  dom = { name: "guarded", uuid: await virtbus.virsh("domuuid", "guarded"), id: 1 };
});
afterAll(() => virtbus[Symbol.asyncDispose]());

const DENIED = 29;

/** A request about the guest, with every other field empty. */
function requestFor(call, overrides = {}) {
  const pool = { name: "p", uuid: dom.uuid };
  const blank = call.request.decode(new Uint8Array());
  const uuid = "uuid" in messageType(call.request.name).fields && { uuid: dom.uuid };
  const objects = {
    dom,
    pool,
    net: pool,
    filter: pool,
    vol: { pool: "p", name: "v", key: "k" },
    port: { net: pool, uuid: dom.uuid },
    binding: { name: "vnet0", filter: "f" },
    secret: { uuid: dom.uuid, usageType: 0, usageId: "" },
    moment: { name: "m", dom },
    iface: { name: "i", mac: "" },
    source: call.name.startsWith("StorageVol") ? { pool: "p", name: "v", key: "k" } : blank.source,
  };
  return { ...blank, ...objects, ...uuid, ...overrides };
}

describe("a read-only client", () => {
  const calls = Object.values(services)
    .flatMap((service) => Object.values(service))
    .filter(({ procedure, permission }) => procedure && permission !== "none");

  test("is refused every call that is not named like a read, whatever it claims when it opens", async () => {
    using client = await RawClient.open(`${virtbus.socket}-ro`);
    const looks =
      /Get|List|Lookup|NumOf|Is[A-Z]|Has[A-Z]|Stats(Flags)?$|CloseCallback|(Domain|Network|Pool|Secret|NodeDevice)Event|Snapshot(Num|Current)|InterfaceAddresses|Connect(Compare|Baseline)CPU/;
    const changes = calls.filter(({ name }) => !looks.test(name));
    expect(changes.length).toBeGreaterThan(45);
    for (const call of changes) {
      await expect(client.call(call, requestFor(call)), call.name).rejects.toMatchObject({ code: DENIED });
    }
    expect(await virtbus.state("guarded")).toBe("running (booted)");
  });

  test("sees no password in the answer to any call with any flag", async () => {
    using client = await RawClient.open(`${virtbus.socket}-ro`);
    await Promise.allSettled(
      calls.flatMap((call) =>
        [0, 1, 2, 3, 4, 8].map((flags) => client.call(call, requestFor(call, { flags }))),
      ),
    );
    const answers = Buffer.concat(client.packets.map(({ body }) => body)).toString();
    expect(answers).toContain("<graphics type='vnc'");
    expect(answers).not.toContain("hunter2");
    await expect(
      client.call(DomainSaving.domainManagedSaveGetXMLDesc, { dom, flags: 1 }),
    ).rejects.toMatchObject({ code: DENIED });
    expect(await virtbus.virsh("dumpxml", "--security-info", "guarded")).toContain("passwd='hunter2'");
  });

  test("stays read-only on the read-write socket", async () => {
    using client = new RawClient(virtbus.socket);
    await client.call(Connection.connectOpen, { uri: "qemu:///system", flags: 1 });
    await expect(client.call(Connection.connectOpen, { uri: "qemu:///system", flags: 0 })).rejects.toThrow(
      /already open/,
    );
    await expect(client.call(DomainPower.domainSuspend, { dom })).rejects.toMatchObject({ code: DENIED });
  });
});

describe.skipIf(lacksRoot("connecting as other users"))("the sockets", () => {
  const virsh = (socket, gids, ...args) =>
    execute(...asUser(4321, ["virsh", "-q", "-c", `qemu:///system?socket=${socket}`, ...args], gids));

  test("let everyone look, and strangers not touch, even if the mode is widened", async () => {
    expect(await virsh(`${virtbus.socket}-ro`, [], "-r", "domstate", "guarded")).toBe("running");
    await expect(virsh(virtbus.socket, [], "list")).rejects.toThrow(/Permission denied/);
    const { mode } = statSync(virtbus.socket);
    chmodSync(virtbus.socket, 0o777);
    await expect(virsh(virtbus.socket, [], "list")).rejects.toThrow(/failed to connect/);
    chmodSync(virtbus.socket, mode);
  });

  test("let the chosen group in, and the audit trail says who it was", async () => {
    await using shared = await Virtbus.up("--socket-group", "daemon");
    await shared.define("common");
    await virsh(shared.socket, [1], "start", "common");
    await expect(virsh(shared.socket, [2], "list")).rejects.toThrow(/Permission denied/);
    await eventually(async () =>
      expect(await shared.command("logs", "common", "--source", "audit").output()).toMatch(
        /"uid":4321.*"action":"DomainCreateWithFlags"/,
      ),
    );
  });
});

test("reads and pings overtake calls that are stuck", async () => {
  using client = await RawClient.open(virtbus.socket);
  await client.call(Connection.connectSupportsFeature, { feature: Feature.KEEPALIVE });
  const pid = await virtbus.qemuPid("guarded");
  process.kill(pid, "SIGSTOP");
  const stuck = [client.call(DomainPower.domainSuspend, { dom })];
  expect(await client.call(DomainDirectory.domainGetState, { dom, flags: 0 })).toEqual({
    state: 1,
    reason: 1,
  });

  // More than may be in flight.
  for (let count = 0; count < 200; count++) stuck.push(client.call(DomainPower.domainSuspend, { dom }));
  client.send(Program.KEEPALIVE, 1, 2);
  await eventually(() =>
    client.packets.some(({ program, procedure }) => program === Program.KEEPALIVE && procedure === 2),
  );
  expect(client.packets.filter(({ procedure }) => procedure === DomainPower.domainSuspend.procedure)).toEqual(
    [],
  );
  process.kill(pid, "SIGCONT");
  await Promise.all(stuck);
  await virtbus.virsh("resume", "guarded");
});

test("thousands of calls sent at once are all answered", async () => {
  using client = await RawClient.open(virtbus.socket);
  for (let count = 0; count < 20_000; count++) client.send(Program.REMOTE, count % 2 ? 51 : 9999, 0);
  await eventually(() => expect(client.packets).toHaveLength(20_001));
});

test("a document with too many elements is refused, and the connection goes on", async () => {
  using client = await RawClient.open(`${virtbus.socket}-ro`);
  const compare = (inner) =>
    client.call(CpuModels.connectCompareCPU, { xml: `<cpu>${inner}</cpu>`, flags: 0 });
  await expect(compare("<a/>".repeat(1_000_000))).rejects.toThrow("more than 20000 elements");
  expect(await compare(`<model>486</model>${"<a/>".repeat(19_000)}`)).toEqual({ count: 2 });
});

test("a client's mistakes get errors, and only nonsense ends its connection", async () => {
  using client = new RawClient(virtbus.socket);
  await expect(client.call(DomainDirectory.connectNumOfDomains, {})).rejects.toThrow(/connection not open/);
  await expect(client.call(Connection.connectOpen, { uri: "xen:///system", flags: 0 })).rejects.toMatchObject(
    { code: 5 },
  );
  // Some clients send a body with a call that takes none.
  await client.replyTo(client.send(Program.REMOTE, Connection.authList.procedure, 0, Buffer.alloc(4)));
  await client.call(Connection.connectOpen, { flags: 0 });
  await expect(client.replyTo(client.send(Program.REMOTE, 9999, 0))).rejects.toMatchObject({ code: 3 });
  await expect(
    client.replyTo(client.send(Program.REMOTE, 23, 0, Buffer.from("ffffffff", "hex"))),
  ).rejects.toMatchObject({ code: 39 });
  await expect(client.call(DomainDefinitions.domainGetXMLDesc, { dom, flags: 2 ** 31 })).rejects.toThrow(
    "unsupported flags (0x80000000)",
  );
  client.socket.write("GET / HTTP/1.1\r\n\r\n");
  await client.closed;
  expect(await virtbus.virsh("list", "--name")).toBe("guarded");
});

test("a call that brings descriptors is refused, and the connection goes on", async () => {
  const commands = "dom-fd-associate guarded files 0,1; domstate guarded";
  expect(await execute("sh", "-c", '"$@" 2>&1', "sh", ...virtbus.virshArgv(commands))).toMatch(
    /not supported by the connection driver.*running/s,
  );
});

test("a client from before callbacks had numbers gets events in their old form", async () => {
  using client = await RawClient.open(virtbus.socket);
  await client.call(OldDomainCallbacks.connectDomainEventRegister, {});
  await client.call(OldDomainCallbacks.connectDomainEventRegisterKind, { eventId: 1 });
  await client.call(DomainPower.domainSuspend, { dom });
  expect(await client.call(OldDomainCallbacks.connectDomainEventDeregister, {})).toEqual({ count: 0 });
  await client.call(DomainPower.domainResume, { dom });
  await client.call(DomainPower.domainReset, { dom, flags: 0 });
  const events = () => client.packets.filter(({ type }) => type === 2);
  await eventually(() => expect(events().map(({ procedure }) => procedure)).toEqual([107, 169]));
  const body = new XdrReader(events()[0].body);
  expect([codecOf("DomainRef").readXdr(body), body.uint32()]).toEqual([dom, Lifecycle.SUSPENDED]);
});

test("libvirt's client does not take a missing filter for a missing secret", async () => {
  const client = virtbus.python(`
try: libvirt.open(URI).nwfilterLookupByName("none")
except libvirt.libvirtError as error: print(error.get_error_code() == libvirt.VIR_ERR_NO_NWFILTER)`);
  expect(await client.output()).toContain("True");
});

import { randomUUID } from "node:crypto";
import { diskXml, execute, guestXml, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, expect, test } from "vitest";

let virtbus: Virtbus;
beforeAll(async () => {
  virtbus = await Virtbus.up();
});
afterAll(() => virtbus[Symbol.asyncDispose]());

const names = async (...flags) =>
  (await virtbus.virsh("list", "--name", ...flags))
    .split("\n")
    .filter((name) => name.startsWith("list-"))
    .sort();

test("lists are filtered by state, persistence and autostart", async () => {
  for (const name of ["list-off", "list-paused", "list-running"]) await virtbus.define(name);
  await virtbus.virsh("start", "list-paused", "--paused");
  await virtbus.virsh("start", "list-running");
  await virtbus.virsh("autostart", "list-off");
  await virtbus.withXml("create", guestXml("list-transient"));

  expect(await names()).toEqual(["list-paused", "list-running", "list-transient"]);
  expect(await names("--inactive")).toEqual(["list-off"]);
  expect(await names("--transient")).toEqual(["list-transient"]);
  expect(await names("--all", "--autostart")).toEqual(["list-off"]);
  expect(await names("--all", "--state-paused", "--state-shutoff")).toEqual(["list-off", "list-paused"]);
  expect(await virtbus.virsh("domstats", "--state", "--list-paused")).toMatch(
    /^Domain: 'list-paused'\s+state.state=3\s+state.reason=1$/,
  );
  expect(await virtbus.virsh("domname", await virtbus.virsh("domid", "list-running"))).toBe("list-running");
  expect(await virtbus.virsh("domname", await virtbus.virsh("domuuid", "list-off"))).toBe("list-off");
  const old =
    "c = libvirt.open(URI); print(c.numOfDomains(), len(c.listDomainsID()), c.listDefinedDomains())";
  expect(await virtbus.python(old).output()).toBe("3 3 ['list-off']");

  await virtbus.virsh("destroy", "list-transient");
  await expect(virtbus.state("list-transient")).rejects.toThrow(/failed to get domain/);
  await virtbus.virsh("undefine", "list-running");
  expect(await names("--transient")).toEqual(["list-running"]);
  for (const name of ["list-paused", "list-running"]) await virtbus.virsh("destroy", name);
  expect(await names("--all")).toEqual(["list-off", "list-paused"]);
});

test("a name belongs to one UUID, and a UUID to one name", async () => {
  const uuid = randomUUID();
  await virtbus.define("owner", { more: `<uuid>${uuid}</uuid>` });
  await expect(virtbus.define("owner")).rejects.toThrow(
    `operation failed: domain 'owner' already exists with uuid ${uuid}`,
  );
  await expect(virtbus.define("other", { more: `<uuid>${uuid}</uuid>` })).rejects.toThrow(
    `domain 'owner' is already defined with uuid ${uuid}`,
  );

  const racers = await Promise.allSettled(Array.from({ length: 6 }, () => virtbus.define("raced")));
  expect(racers.filter(({ status }) => status === "fulfilled")).toHaveLength(1);
});

test("a running domain that is defined again changes at its next start", async () => {
  await virtbus.define("edited");
  await virtbus.virsh("start", "edited");
  await virtbus.withXml(
    "define",
    (await virtbus.virsh("dumpxml", "edited")).replace(">1</vcpu>", ">2</vcpu>"),
  );
  expect(await virtbus.virsh("vcpucount", "edited", "--live", "--active")).toBe("1");
  expect(await virtbus.virsh("vcpucount", "edited", "--config", "--active")).toBe("2");
  expect(await virtbus.virsh("dumpxml", "--inactive", "edited")).not.toMatch(/<alias|\/dev\/pts|seclabel/);
  await virtbus.virsh("destroy", "edited");
  await virtbus.virsh("start", "edited");
  expect(await virtbus.virsh("vcpucount", "edited", "--live", "--active")).toBe("2");
  await virtbus.virsh("destroy", "edited");
});

test("a rename keeps the UUID, and frees the old name", async () => {
  await virtbus.define("before");
  await virtbus.define("taken");
  const uuid = await virtbus.virsh("domuuid", "before");
  await expect(virtbus.virsh("domrename", "before", "taken")).rejects.toThrow(/'taken' already exists/);
  await expect(virtbus.virsh("domrename", "before", "a/b")).rejects.toThrow(/cannot contain '\/'/);
  await virtbus.virsh("domrename", "before", "after");
  expect(await virtbus.virsh("domuuid", "after")).toBe(uuid);
  await virtbus.define("before");
});

test("title, description and metadata change live, stored or both", async () => {
  await virtbus.define("noted");
  await virtbus.virsh("start", "noted");
  await virtbus.virsh("desc", "noted", "--title", "--live", "--new-desc", "<live & well>");
  await virtbus.virsh("desc", "noted", "--config", "--new-desc", "two\nlines");
  await virtbus.virsh(
    "metadata",
    "noted",
    "urn:app",
    "--live",
    "--config",
    "--key",
    "app",
    "--set",
    "<own a='1'><b>é</b></own>",
  );
  expect(await virtbus.virsh("desc", "noted", "--title")).toBe("<live & well>");
  await virtbus.virsh("destroy", "noted");

  expect(await virtbus.virsh("dumpxml", "noted")).not.toContain("<title>");
  expect(await virtbus.virsh("desc", "noted")).toBe("two\nlines");
  expect(await virtbus.virsh("metadata", "noted", "urn:app")).toBe('<own a="1">\n  <b>é</b>\n</own>');
  await virtbus.virsh("metadata", "noted", "urn:app", "--remove");
  await expect(virtbus.virsh("metadata", "noted", "urn:app")).rejects.toThrow(/metadata not found/);
});

test.each(["a,b é & *.>", "-'\"$(x)`y` %s\\", "..", "é".repeat(200)])(
  "the name %s is only text",
  async (name) => {
    const disk = virtbus.scratch.file(`d,format=x 'é'/${randomUUID()},a.img`, Buffer.alloc(1 << 20));
    const serial = `<serial type='file'><source path='${virtbus.scratch.file("out,append=on")}'/></serial>`;
    await virtbus.define(name, { devices: diskXml(disk) + serial });
    await virtbus.virsh("start", "--domain", name);
    const answer = await virtbus.virsh("qemu-monitor-command", "--domain", name, '{"execute":"query-name"}');
    expect(JSON.parse(answer).return.name).toBe(name);
    expect(await virtbus.virsh("qemu-monitor-command", "--domain", name, "--hmp", "info block")).toContain(
      disk,
    );

    const line = await virtbus.virsh("domxml-to-native", "qemu-argv", "--domain", name);
    const words = await execute("sh", "-c", `printf '%s\\n' ${line}`);
    expect(words.split("\n")).toContain(`guest=${name.replaceAll(",", ",,")},debug-threads=on`);
    await virtbus.virsh("destroy", "--domain", name);
    await virtbus.virsh("undefine", "--domain", name);
  },
);

test("bad XML is refused with its cause and place", async () => {
  await expect(virtbus.withXml("define", "<domain type='qemu'>\n  <name>a</nam>\n</domain>")).rejects.toThrow(
    /line 2, column 15/,
  );
  await expect(virtbus.define("a/b")).rejects.toThrow("XML error: name a/b cannot contain '/'");
  await expect(
    virtbus.define("bus", { devices: "<disk><source file='/a'/><target dev='vda' bus='x'/></disk>" }),
  ).rejects.toThrow(
    /Invalid value for attribute 'bus' in element 'target': 'x'.* at \/domain\/devices\/disk\[1\]\/target/,
  );
  await expect(virtbus.define("old", { machine: "pc-q35-0.1" })).rejects.toThrow(
    /does not support machine type 'pc-q35-0.1'/,
  );
});

test("what is not modelled is kept, and refused by its path where it would count", async () => {
  const xml = guestXml("ahead", { devices: "<teleporter range='9'><beam/></teleporter>" });
  await expect(virtbus.withXml("define", xml, "--validate")).rejects.toThrow("/domain/devices/teleporter");
  await virtbus.withXml("define", xml);
  expect(await virtbus.virsh("dumpxml", "ahead")).toMatch(
    /<teleporter range='9'>\s*<beam\/>\s*<\/teleporter>/,
  );
  await expect(virtbus.virsh("start", "ahead")).rejects.toThrow(
    "unsupported configuration: virtbus does not support /domain/devices/teleporter",
  );

  await virtbus.define("bsd", { devices: "<channel type='nmdm'><target type='virtio' name='x'/></channel>" });
  await expect(virtbus.virsh("start", "bsd")).rejects.toThrow("/domain/devices/channel[1]/@type = 'nmdm'");
});

test("a definition larger than a bus message comes back whole", async () => {
  const description = "é0123456789".repeat(250_000);
  await virtbus.define("large", { more: `<description>${description}</description>` });
  expect((await virtbus.virsh("dumpxml", "large")).includes(description)).toBe(true);
  await virtbus.virsh("undefine", "large");
});

test("errors carry libvirt's codes", async () => {
  await virtbus.define("coded");
  const script = `
libvirt.registerErrorHandler(lambda *_: None, None)
c = libvirt.open(URI); d = c.lookupByName("coded")
for name, attempt in [
    ("NO_DOMAIN", lambda: c.lookupByName("nobody")),
    ("OPERATION_INVALID", d.destroy),
    ("INVALID_ARG", lambda: d.XMLDesc(1 << 20)),
    ("XML_DETAIL", lambda: c.defineXML("<domain")),
    ("NO_DOMAIN_METADATA", lambda: d.metadata(0, None)),
    ("NO_SUPPORT", lambda: c.suspendForDuration(0, 60)),
]:
    try: attempt(); print(name, "succeeded")
    except libvirt.libvirtError as error: print(error.get_error_code() == getattr(libvirt, "VIR_ERR_" + name) or error)
`;
  expect((await virtbus.python(script).output()).split("\n")).toEqual(Array(6).fill("True"));
});

import {
  chownSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  statSync,
  symlinkSync,
} from "node:fs";
import { createServer } from "node:net";
import { dirname, join } from "node:path";
import {
  asUser,
  CHECKOUT,
  eventually,
  execute,
  GuestShell,
  guestXml,
  isRoot,
  lacksRoot,
  NetworkNamespace,
  processesWith,
  Scratch,
  Started,
  VIRTBUS,
  Virtbus,
} from "@virtbus/testkit";
import { expect, test } from "vitest";

test("infra/demo boots a guest, says how to reach it, and cleans up on Ctrl-C", async () => {
  // The demo's own set-up has already run, and would need the network.
  using scratch = new Scratch();
  cpSync(join(CHECKOUT, "infra"), scratch.file("infra"), { recursive: true });
  scratch.file("infra/setup", "#!/bin/sh\n");
  for (const built of ["dist", ".cache"]) symlinkSync(join(CHECKOUT, built), scratch.file(built));

  // Under root the demo makes a network, which must not touch the other tests'.
  await using host = isRoot ? await NetworkNamespace.create() : undefined;
  const before = await host?.snapshot();
  const demo = new Started([...(host?.prefix ?? []), scratch.file("infra/demo")]);
  try {
    const [, address] = await demo.prints(/The guest is up at (\S+)\. /);
    const [, uri, root] = await demo.prints(/virsh -c '(.*socket=(.*)\/run\/libvirt-sock)' console demo/);
    const uuid = await execute("virsh", "-q", "-c", uri, "domuuid", "demo");
    {
      await using shell = await GuestShell.open(["virsh", "-c", uri, "console", "demo"]);
      expect(await shell.run("ip address show eth0")).toContain(`inet ${address}/`);
    }
    if (host) {
      const [, lxc] = await demo.prints(/virsh -c '(lxc:.*)' console box/);
      await using shell = await GuestShell.open(["virsh", "-c", lxc, "console", "box"]);
      await eventually(async () =>
        expect(await shell.run(`ping -c 1 -W 1 ${address}`)).toContain("1 packets received"),
      );
    }
    expect(await demo.stop("SIGINT")).toBe(0);
    expect([...processesWith(uuid), ...processesWith(root)]).toEqual([]);
    expect(existsSync(root)).toBe(false);
    expect(await host?.snapshot()).toBe(before);
  } finally {
    await demo.stop();
  }
});

test("doctor names what is missing and how to get it", async () => {
  using scratch = new Scratch();
  expect(await execute(VIRTBUS, "doctor", "--root", scratch.path)).toMatch(/^ok\s+qemu-system-x86_64\s+\d/m);
  const bare = new Started(
    [process.execPath, join(CHECKOUT, "dist/virtbus.mjs"), "doctor", "--root", scratch.path],
    { PATH: scratch.path },
  );
  await expect(bare.output()).rejects.toThrow(
    /missing\s+qemu-system-x86_64\s+not found.*apt-get install qemu-system-x86/,
  );
});

test("up refuses a root that is in use, a socket that is taken, and a path that is too long", async () => {
  await using virtbus = await Virtbus.up();
  await expect(virtbus.command("up").output()).rejects.toThrow(/already running/);
  await expect(virtbus.command("serve", "nonsense").output()).rejects.toThrow(/Allowed choices are bus, /);
  expect(await virtbus.virsh("list", "--all")).toBe("");

  const socket = virtbus.scratch.file("other/run/libvirt-sock");
  mkdirSync(dirname(socket), { recursive: true });
  const daemon = createServer((client) => client.destroy()).listen(socket);
  await expect(execute(VIRTBUS, "up", "--root", virtbus.scratch.file("other"))).rejects.toThrow(
    /libvirtd or another virtbus listens/,
  );
  daemon.close();
  await expect(execute(VIRTBUS, "up", "--root", virtbus.scratch.file("x".repeat(100)))).rejects.toThrow(
    /Choose a shorter root/,
  );
});

test("the bus is on loopback, and its password and all definitions are private", async () => {
  await using virtbus = await Virtbus.up();
  await virtbus.withXml(
    "create",
    guestXml("secretive", { devices: "<graphics type='vnc' passwd='hunter2'/>" }),
  );
  const { server, pass } = JSON.parse(readFileSync(join(virtbus.root, "run/bus.json"), "utf8"));
  expect(server).toMatch(/^127\.0\.0\.1:\d+$/);
  expect(processesWith(pass)).toEqual([]);
  const telling = readdirSync(virtbus.root, { recursive: true })
    .map((name) => join(virtbus.root, name))
    .filter(
      (path) =>
        statSync(path).isFile() &&
        [pass, "hunter2"].some((secret) => readFileSync(path, "utf8").includes(secret)),
    );
  expect(telling.map((path) => statSync(path).mode & 0o077)).toEqual([0, 0, 0]);
});

test.skipIf(lacksRoot("the system's own paths"))("without --root, plain virsh finds virtbus", async () => {
  const script = `for folder in /run /var/lib /var/log /var/cache; do mount -t tmpfs none $folder; done
    "$0" up >/run/said & until grep -q ready /run/said; do kill -0 $! || exit 1; sleep 0.1; done
    virsh -q -c qemu:///system uri; virsh -q -r -c qemu:///system hostname; kill $!; wait`;
  const output = await execute("unshare", "--mount", "sh", "-c", script, VIRTBUS);
  expect(output.split(/\s+/)).toEqual(["qemu:///system", await execute("uname", "-n")]);
});

test.skipIf(lacksRoot("becoming another user"))("a user without root gets qemu:///session", async () => {
  using scratch = new Scratch();
  // The checkout and Node may be in a home that the user cannot enter.
  cpSync(process.execPath, scratch.file("node"));
  cpSync(join(CHECKOUT, "dist"), scratch.path, { recursive: true });
  cpSync(dirname(realpathSync(join(CHECKOUT, "node_modules/koffi"))), scratch.file("node_modules"), {
    recursive: true,
    dereference: true,
  });
  const root = scratch.file("root");
  mkdirSync(root);
  chownSync(root, 4321, 4321);

  const up = new Started(
    asUser(4321, [scratch.file("node"), scratch.file("virtbus.mjs"), "up", "--root", root]),
  );
  try {
    const [, uri] = await up.prints(/virsh -c '(qemu:\/\/\/session.*)'/);
    const virsh = (...args) => execute(...asUser(4321, ["virsh", "-q", "-c", uri, ...args]));
    await virsh("create", scratch.file("own.xml", guestXml("own", { devices: "<interface type='user'/>" })));
    expect(await virsh("domstate", "own").finally(() => virsh("destroy", "own"))).toBe("running");
    expect(await virsh("iface-list")).toMatch(/lo +active/);
    await expect(virsh("iface-begin")).rejects.toThrow(/read-only, because virtbus runs without root/);
  } finally {
    await up.stop();
  }
});

import { chmodSync, mkdirSync, symlinkSync } from "node:fs";
import { eventually, guestXml, lacksRoot } from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { CounterDisk, Fleet } from "./fleet-lab.js";

// Each mount has device and inode numbers of its own, as it has on another machine.
describe.skipIf(lacksRoot("mounting"))("disks on a network file system that one of the hosts serves", () => {
  let [fleet, server, b, c, exported, images, elsewhere] = [];
  const start = (host, name, disk) =>
    host.withXml("create", guestXml(name, { devices: new CounterDisk(disk).xml() }));

  async function mount({ network }, target) {
    const connect = fleet.storage.file("connect", "#!/bin/sh\nexec /usr/lib/openssh/sftp-server\n");
    chmodSync(connect, 0o755);
    const options = `allow_other,direct_io,sshfs_sync,dir_cache=no,ssh_command=${connect}`;
    network.start("sshfs", "-f", "-o", options, `server:${exported}`, target);
    await eventually(() => network.run("mountpoint", target));
  }

  beforeAll(async () => {
    fleet = await Fleet.of(["server", "b", "c"], { ownMounts: true });
    [server, b, c] = fleet.hosts;
    [exported, images, elsewhere] = ["exported", "vm images", "elsewhere"].map((name) =>
      fleet.storage.file(name),
    );
    for (const folder of [exported, images, elsewhere]) mkdirSync(folder);
    await Promise.all([
      mount(b, images),
      mount(c, elsewhere),
      server.network.run("mount", "--bind", exported, images),
    ]);
  });
  afterAll(() => fleet[Symbol.asyncDispose]());

  test("two hosts that mount it at different paths cannot both write a disk", async () => {
    const disk = fleet.disk("exported/one");
    fleet.disk("exported/other");
    await start(b, "first", `${images}/one.img`);
    await disk.counts();
    await expect(start(c, "second", `${elsewhere}/one.img`)).rejects.toThrow(
      `domain 'first' on host 'b' holds an exclusive lock on it, as '${images}/one.img'`,
    );
    await start(c, "second", `${elsewhere}/other.img`);
    await Promise.all([b.virsh("destroy", "first"), c.virsh("destroy", "second")]);
  });

  test("--shared-folder makes the server's own guests count, and lets them migrate", async () => {
    const disk = fleet.disk("exported/served");
    const path = `${images}/served.img`;
    const move = (from, to) => from.run("migrate", "served", to.name);
    await start(server, "served", path);
    await expect(move(server, b)).rejects.toThrow(/is another file on the destination.*--shared-folder/);
    await server.virsh("destroy", "served");

    await server.kill();
    await expect(server.run("up", "--shared-folder", `${images}s`)).rejects.toThrow(
      `there is no folder '${images}s'`,
    );
    server.scratch.file("root/etc/virtbus.toml", `shared-folder = [${JSON.stringify(images)}]`);
    await server.up();
    await fleet.whole();
    symlinkSync(path, fleet.storage.file("link"));
    await start(server, "served", fleet.storage.file("link"));
    await expect(start(b, "rival", path)).rejects.toThrow("domain 'served' on host 'server' holds");
    const boots = await disk.counts();
    await move(server, b);
    expect([await b.state("served"), await disk.counts()]).toEqual(["running (migrated)", boots]);
    await expect(start(server, "rival", path)).rejects.toThrow("domain 'served' on host 'b' holds");
    await move(b, server);
    expect(await disk.counts()).toBe(boots);
  });
});

import { fitsSchema, Virtbus } from "@virtbus/testkit";
import { expect, test } from "vitest";
import { nestedHost } from "./nested-host.js";

// The host may have no device-mapper, and its own volume groups are not ours to scan.
test("a logical pool is built, and its volumes are made, cloned, grown and deleted", {
  timeout: 400_000,
}, async () => {
  await using virtbus = await Virtbus.up();
  virtbus.scratch.file("tools/data", "some data\n");
  await using shell = await nestedHost(virtbus, {
    tools: "lvm wipefs qemu-img",
    services: "lockd storage-driver",
    spareMib: 64,
  });
  const virsh = (commands) => shell.run(`virsh -q -c qemu:///system '${commands}' 2>&1 | cat`);
  await shell.run(
    "for module in $(cat /etc/lvm-modules); do insmod /modules/$module.ko; done; mkswap /dev/vdb",
  );

  expect(await virsh("pool-define-as vg logical --source-dev /dev/vdb; pool-build vg")).toContain(
    "already formatted using 'swap'",
  );
  expect(
    await virsh(
      "pool-start vg --overwrite; vol-create-as vg a 4M; vol-upload a /data vg; vol-clone a b vg; vol-resize b 8M vg",
    ),
  ).toBe("");
  expect(await shell.run("head -n 1 /dev/vg/b; blockdev --getsize64 /dev/vg/b")).toBe(
    `some data\n${8 << 20}`,
  );
  const [volume, pool, sources] = (
    await virsh("vol-dumpxml /dev/vg/b; pool-dumpxml vg; find-storage-pool-sources-as logical")
  ).split(/\n+(?=<(?:pool|sources))/);
  expect(volume).toMatch(
    /type='block'.*<device path='\/dev\/vdb'>\s*<extent start='4194304' end='12582912'/s,
  );
  expect(pool).toContain(`<allocation unit='bytes'>${12 << 20}<`);
  expect(sources).toMatch(/<device path='\/dev\/vdb'\/>\s*<name>vg</);
  await Promise.all([fitsSchema(volume, "storagevol"), fitsSchema(pool, "storagepool")]);

  expect(await virsh("vol-create-as vg vast 1G")).toMatch(/insufficient free space/);
  expect(await virsh("vol-create-as vg snap 4M --backing-vol a; vol-delete a vg")).toContain(
    "is the backing store of 'snap'",
  );
  expect(await shell.run("head -n 1 /dev/vg/snap; ls -A /dev/vg | xargs")).toBe("some data\na b snap");
  expect(await virsh("vol-delete snap vg; vol-delete a vg; pool-destroy vg; pool-delete vg")).toContain(
    "still has volumes: b",
  );
  expect(await virsh("pool-start vg; vol-delete b vg; pool-destroy vg; pool-delete vg")).toBe("");
  expect(await shell.run("wipefs /dev/vdb")).toBe("");
});

import { mkdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { eventually, execute, lacksRoot, Started, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { DiskLab, SLOT } from "./disk-lab.js";

let virtbus: Virtbus;
beforeAll(async () => {
  virtbus = await Virtbus.up();
});
afterAll(() => virtbus[Symbol.asyncDispose]());

const writing = (dev, slot = 0) =>
  `echo data${slot} | dd of=/dev/${dev} bs=${SLOT} seek=${slot} conv=sync,fsync status=none 2>/dev/null; echo status''$?`;

describe.skipIf(lacksRoot("filling a file system"))("on a full file system", () => {
  const policies = { vda: "report", vdb: "ignore", vdc: "stop", vdd: "enospace" };
  let lab: DiskLab;
  let events: Started;
  const fill = () =>
    expect(() => writeFileSync(lab.path("small/filler"), Buffer.alloc(2 << 20))).toThrow("ENOSPC");
  beforeAll(async () => {
    lab = new DiskLab(virtbus, "full");
    mkdirSync(lab.path("small"));
    await execute("mount", "-t", "tmpfs", "-o", "size=1m,mode=755", "small", lab.path("small"));
    let devices = "";
    for (const [dev, policy] of Object.entries(policies))
      devices += (await lab.disk(`small/${dev}.raw`, dev)).replace(
        "<driver",
        `<driver error_policy='${policy}'`,
      );
    await virtbus.boot("full", { devices });
    events = await lab.events();
    return async () => {
      await lab.virsh("destroy");
      await execute("umount", lab.path("small"));
    };
  });

  test.each([
    ["vda", 1, 2],
    ["vdb", 0, 0],
  ])("a write to %s ends with status %i, and the guest runs on", async (dev, status, action) => {
    fill();
    expect(await lab.run(writing(dev, 1))).toContain(`status${status}`);
    await events.prints(new RegExp(`IO_ERROR_REASON \\S+${dev}.raw virtio-disk\\d ${action} enospc`));
    expect(await virtbus.state("full")).toBe("running (booted)");
  });

  test.each(["vdc", "vdd"])(
    "a write to %s pauses the guest, and succeeds when there is room again",
    async (dev) => {
      fill();
      await using shell = await virtbus.shell("full");
      shell.type(writing(dev, 1));
      await events.prints(
        new RegExp(`IO_ERROR_REASON \\S+${dev}.raw virtio-disk\\d 1 enospc\\n(.*\\n)*?LIFECYCLE 3 2`),
      );
      expect([await virtbus.state("full"), await lab.virsh("domblkerror")]).toEqual([
        "paused (I/O error)",
        `${dev}: no space`,
      ]);
      rmSync(lab.path("small/filler"));
      await lab.virsh("resume");
      await shell.virsh.prints(/status0/);
      expect(readFileSync(lab.path(`small/${dev}.raw`), "latin1")).toContain("data1");
    },
  );
});

describe("with error_policy='retry' on network disks", () => {
  const ports = { vda: 10_811, vdb: 10_812 };
  const servers = {};
  let lab: DiskLab;
  async function serve(dev) {
    servers[dev] = new Started([
      "qemu-nbd",
      "-t",
      "-e",
      "4",
      "-f",
      "raw",
      "-b",
      "127.0.0.1",
      "-p",
      String(ports[dev]),
      "-x",
      "a disk",
      lab.path(dev),
    ]);
    await eventually(() => execute("qemu-nbd", "--list", "-b", "127.0.0.1", "-p", String(ports[dev])));
  }
  const disk = (
    dev,
    more,
  ) => `<disk type='network'><driver type='raw' error_policy='retry' retry_interval='100' ${more}/>
    <source protocol='nbd' name='a disk'><host name='127.0.0.1' port='${ports[dev]}'/></source><target dev='${dev}'/></disk>`;
  beforeAll(async () => {
    lab = new DiskLab(virtbus, "patient");
    for (const dev of Object.keys(ports)) {
      truncateSync(virtbus.scratch.file(`patient/${dev}`, ""), 1 << 20);
      await serve(dev);
    }
    await virtbus.boot("patient", { devices: disk("vda", "") + disk("vdb", "retry_timeout='600'") });
    return () => Promise.all(Object.values(servers).map((server) => server.stop()));
  });

  test("the guest sees no error while its storage is away, and clients see one pause", async () => {
    const events = await lab.events();
    await using shell = await virtbus.shell("patient");
    await servers.vda.stop("SIGKILL");
    shell.type(writing("vda"));
    await virtbus.reaches("patient", "paused (I/O error)");
    await sleep(700);
    expect(await lab.virsh("domblkerror")).toBe("vda: unspecified error");
    await serve("vda");
    await shell.virsh.prints(/status0/);
    await events.prints(/LIFECYCLE 4 0/);
    expect(events.stdout).toBe("listening\nLIFECYCLE 3 2\nLIFECYCLE 4 0\n");
    expect(readFileSync(lab.path("vda"), "latin1")).toContain("data0");
  });

  test("reads are retried too, and through a restart of virtbus", async () => {
    await servers.vda.stop("SIGKILL");
    const shell = await virtbus.shell("patient");
    shell.type("dd if=/dev/vda bs=512 count=1 iflag=direct status=none >/tmp/read");
    await virtbus.reaches("patient", "paused (I/O error)");
    await virtbus.crashAndRestart();
    await serve("vda");
    await virtbus.reaches("patient", "running (unpaused)");
    expect(await lab.run("tr -d '\\0' </tmp/read")).toBe("data0");
  });

  test("at the time-out there is an event, and the guest waits for a client", async () => {
    const events = await lab.events();
    await using shell = await virtbus.shell("patient");
    await servers.vdb.stop("SIGKILL");
    shell.type(writing("vdb"));
    await events.prints(/LIFECYCLE 3 2\nIO_ERROR_REASON +virtio-disk1 1/);
    await serve("vdb");
    await sleep(500);
    expect(await virtbus.state("patient")).toBe("paused (I/O error)");
    await lab.virsh("resume");
    await eventually(async () => {
      // QEMU may need a moment longer to connect again than the time-out allows.
      await lab.virsh("resume").catch(() => {});
      expect(shell.virsh.stdout).toMatch(/status0/);
    });
  });
});

test("retry settings without the policy are refused", async () => {
  const devices = "<disk><driver retry_timeout='5'/><source file='/a'/><target dev='vda'/></disk>";
  await expect(virtbus.define("odd", { devices })).rejects.toThrow("need the error policy 'retry'");
});

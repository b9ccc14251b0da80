import { randomUUID } from "node:crypto";
import { cpSync, existsSync, mkdirSync } from "node:fs";
import { Cgroup, Rollback } from "@virtbus/host";
import {
  Clients,
  cgroupFolders,
  containerRoot,
  containerXml,
  diskXml,
  eventually,
  guestXml,
  INITRD,
  KERNEL,
  lacksRoot,
  PROBED,
  Scratch,
} from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { composeServices, startService } from "./compose-file.js";
import { containerEngine } from "./container-engine.js";

const NAMES = Object.keys(composeServices());
const LINK = "<interface type='network'><source network='lab'/><model type='virtio'/></interface>";
const NETWORK = `<network><name>lab</name><forward mode='nat'/>
  <ip address='192.168.77.1' prefix='24'><dhcp><range start='192.168.77.2' end='192.168.77.9'/></dhcp></ip></network>`;
/** An argument of each process that must outlive the containers. */
const SURVIVORS = "^(guest=vm,.*|--conf-file=.*|/.*/lxc-supervisor.mjs|the-box)$";

describe.skipIf(lacksRoot("a container engine"))("the services of infra/compose.yaml, in containers", () => {
  const failures = [];
  const cleanup = new Rollback({ warn: ({ err }) => failures.push(err) });
  const cgroup = `/virtbus-test-${randomUUID()}`;
  const containers = {};
  let services: ReturnType<typeof composeServices>;
  let newContainer: Awaited<ReturnType<typeof containerEngine>>;
  let images: string;
  let survivors: string[];
  let qemu: Clients;
  let lxc: Clients;

  async function start(name) {
    containers[name] = await startService(newContainer, services[name]);
  }

  /** Runs a command in a service's container. */
  async function inside(name, ...argv) {
    const { exitCode, stdout, output } = await containers[name].exec(argv);
    if (exitCode !== 0) throw new Error(`${argv.join(" ")} failed in ${name}: ${output}`);
    return stdout.trim();
  }

  async function findSurvivors() {
    const found = await inside("bus", "sh", "-c", 'grep -lszE "$0" /proc/[0-9]*/cmdline; true', SURVIVORS);
    return found.match(/\d+/g) ?? [];
  }

  beforeAll(async () => {
    const scratch = new Scratch();
    cleanup.add(() => scratch[Symbol.dispose]());
    cleanup.add(() => new Cgroup(cgroup).remove());
    const root = scratch.file("root");
    images = scratch.file("images");
    for (const folder of [root, `${images}/pool`]) mkdirSync(folder, { recursive: true });
    if (existsSync(PROBED)) cpSync(PROBED, `${root}/cache`, { recursive: true });
    qemu = new Clients(`qemu:///system?socket=${root}/run/libvirt-sock`, scratch);
    lxc = new Clients(qemu.uri.replace("qemu", "lxc"), scratch);
    services = composeServices({
      VIRTBUS_ROOT: root,
      VIRTBUS_IMAGES: images,
      VIRTBUS_CGROUP: `${cgroup}/services`,
    });
    newContainer = await containerEngine(scratch, cgroup, cleanup);

    const starts = {};
    const startInOrder = (name) =>
      (starts[name] ??= Promise.all(Object.keys(services[name].depends_on).map(startInOrder)).then(() =>
        start(name),
      ));
    // None may still be starting when a failure is cleaned up.
    await Promise.allSettled(NAMES.map(startInOrder));
    await Promise.all(Object.values(starts));
  });

  afterAll(async () => {
    await cleanup[Symbol.asyncDispose]();
    expect([...failures, ...cgroupFolders(cgroup)]).toEqual([]);
  });

  test("are all that virtbus has, and each is healthy", async () => {
    for (const name of NAMES)
      expect(services[name].healthcheck.test).toEqual(["CMD", "virtbus", "health", name]);
    // All the checks at once, in the container that may do the least.
    const lines = await inside("bus", "virtbus", "health");
    expect(lines.split("\n").sort()).toEqual(NAMES.map((name) => `ok    ${name}`).sort());
  });

  test("boot a guest and a container, on a network and on storage that one of them mounted", async () => {
    await inside("storage-driver", "mount", "-t", "tmpfs", "-o", "mode=755", "pool", `${images}/pool`);
    await qemu.virsh("pool-create-as", "pool", "dir", "--target", `${images}/pool`);
    await qemu.virsh("vol-create-as", "pool", "disk", "1M", "--format", "qcow2");
    await qemu.withXml("net-create", NETWORK);
    cpSync(KERNEL, `${images}/vmlinuz`);
    cpSync(INITRD, `${images}/initrd`);
    const more = `<resource><partition>${cgroup}</partition></resource>`;
    const devices = diskXml(`${images}/pool/disk`, "qcow2") + LINK;
    const guest = guestXml("vm", { linux: true, more, devices });
    await qemu.withXml(
      "create",
      guest.replace(KERNEL, `${images}/vmlinuz`).replace(INITRD, `${images}/initrd`),
    );
    const init = ["/bin/sh", "-c", "sh -l; true", "the-box"];
    await lxc.withXml(
      "create",
      containerXml("box", { root: await containerRoot(`${images}/box`), init, more }),
    );

    await using shell = await qemu.shell("vm");
    await shell.run("echo before >/tmp/note");
    await eventually(async () =>
      expect(await shell.run("ip address show eth0")).toContain("inet 192.168.77."),
    );
    survivors = await findSurvivors();
    expect(survivors).toHaveLength(4);
  });

  test.each(NAMES)("keep them running through a restart of %s", async (name) => {
    await containers[name].restart({ timeout: Number.parseInt(services[name].stop_grace_period, 10) * 1000 });
    expect([await qemu.state("vm"), await lxc.state("box")]).toEqual([
      "running (booted)",
      "running (booted)",
    ]);
  });

  test("keep them running when a driver's container is killed, removed and made anew, as in an upgrade", async () => {
    await containers["qemu-driver"].stop({ timeout: 0, remove: true });
    await expect(inside("bus", "virtbus", "health", "qemu-driver")).rejects.toThrow("down  qemu-driver");
    await start("qemu-driver");
    expect(await qemu.state("vm")).toBe("running (booted)");
  });

  test("have adopted the same processes, whose consoles, disk, lock and network work", async () => {
    expect(await findSurvivors()).toEqual(survivors);
    await using shell = await qemu.shell("vm");
    expect(await shell.run("cp /tmp/note /dev/vda; sync; head -n 1 /dev/vda")).toBe("before");
    expect(await shell.run("udhcpc -n -q -s /bin/true 2>&1")).toContain("obtained from 192.168.77.1");
    await expect(
      qemu.withXml("create", guestXml("rival", { devices: diskXml(`${images}/pool/disk`, "qcow2") })),
    ).rejects.toThrow(/resource busy.*'vm'/);
    await using box = await lxc.shell("box");
    expect(await box.run("echo $((6 * 7))")).toBe("42");
    // virsh must be among the host's processes for this.
    const enter = lxc.virshArgv(
      "lxc-enter-namespace",
      "box",
      "--noseclabel",
      "--",
      "/bin/cat",
      "/proc/1/cmdline",
    );
    expect(await inside("lxc-driver", ...enter)).toContain("the-box");
  });

  test("can end what the containers before them started", async () => {
    await Promise.all([qemu.virsh("destroy", "vm"), lxc.virsh("destroy", "box")]);
    await qemu.virsh("net-destroy", "lab");
    await eventually(async () => expect(await findSurvivors()).toEqual([]));
    await inside("storage-driver", "umount", `${images}/pool`);
  });
});

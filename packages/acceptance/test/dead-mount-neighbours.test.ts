/** Containers and networks beside a mount that hangs. The lab dead-mount-containers has every kind of path. */

import { rmSync } from "node:fs";
import {
  containerRoot,
  containerXml,
  eventually,
  HangingMount,
  lacksRoot,
  NetworkNamespace,
  processesWith,
  Virtbus,
} from "@virtbus/testkit";
import { expect, test } from "vitest";

const bootNetworkXml = (name, number, tftpRoot) =>
  `<network><name>${name}</name><ip address='10.${number}.0.1' prefix='24'><tftp root='${tftpRoot}'/></ip></network>`;

test.skipIf(lacksRoot("containers and networks"))(
  "a mount that hangs holds up only the containers and networks on it",
  async () => {
    await using host = await NetworkNamespace.create();
    await using virtbus = new Virtbus(host);
    await using mount = await HangingMount.create();
    const { lxc, scratch } = virtbus;
    const dnsmasqs = () => processesWith(`--conf-file=${virtbus.root}/`);
    await virtbus.start("up");
    await containerRoot(mount.behind("root"));
    for (const name of ["running", "stopped"])
      await lxc.withXml("define", containerXml(name, { root: mount.file("root") }));
    await lxc.virsh("start", "running");
    for (const [number, name] of ["marked", "unmarked"].entries())
      await virtbus.withXml("net-define", bootNetworkXml(name, number, mount.path));
    await virtbus.virsh("net-autostart", "marked");

    await mount.hang();
    await virtbus.kill();
    rmSync(`${virtbus.root}/run/networks/autostarted`);
    await virtbus.start("up");
    const refusals = [
      lxc.virsh("start", "stopped"),
      lxc.virsh("shutdown", "running", "--mode", "initctl"),
      virtbus.virsh("net-start", "unmarked"),
    ].map((call) => call.catch(String));
    await lxc.withXml("create", containerXml("bystander"));
    await virtbus.withXml("net-create", bootNetworkXml("healthy", 9, scratch.path));
    expect((await lxc.virsh("domstats", "--list-active")).match(/block.count=/g)).toHaveLength(2);
    await lxc.virsh("destroy", "bystander");
    for (const refusal of await Promise.all(refusals)) expect(refusal).toContain("does not answer");
    await lxc.virsh("destroy", "running");
    expect(dnsmasqs()).toHaveLength(1);

    mount.revive();
    await eventually(() => dnsmasqs().length === 2);
    expect((await virtbus.virsh("net-list", "--name")).split("\n").sort()).toEqual(["healthy", "marked"]);
    expect(await lxc.virsh("list", "--name")).toBe("");
  },
);

import { rmSync } from "node:fs";
import { eventually, lacksRoot, NetworkNamespace, Virtbus } from "@virtbus/testkit";
import { expect, test } from "vitest";
import { qcow2, volumeDiskXml } from "./storage-host.js";

test.skipIf(lacksRoot("networks"))(
  "at a boot, a marked guest starts its network and pool, but none that was turned off",
  async () => {
    await using network = await NetworkNamespace.create();
    await using virtbus = new Virtbus(network);
    await virtbus.start("up");
    for (const name of ["unused", "disabled", "stopped"])
      await virtbus.withXml("net-define", `<network><name>${name}</name></network>`);
    await virtbus.virsh("net-autostart disabled --disable; net-start stopped; net-destroy stopped");
    await qcow2(virtbus.scratch.file("pool/disk", ""));
    await virtbus.virsh(`pool-define-as p dir --target ${virtbus.scratch.file("pool")}`);
    for (const name of ["default", "disabled", "stopped"]) {
      const nic = `<interface type='network'><source network='${name}'/></interface>`;
      await virtbus.define(name, { devices: name === "default" ? nic + volumeDiskXml("p", "disk") : nic });
    }
    await virtbus.virsh("autostart default; autostart disabled; autostart stopped");

    await virtbus.kill();
    rmSync(`${virtbus.root}/run`, { recursive: true });
    await virtbus.start("up");
    await eventually(() =>
      expect(virtbus.log.match(/autostart of '\w+' failed.*is not active/g)).toHaveLength(2),
    );
    await eventually(async () => expect(await virtbus.virsh("list --name")).toBe("default"));
    expect(await virtbus.virsh("net-list --name")).toBe("default");
  },
);

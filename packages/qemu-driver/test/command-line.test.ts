import { readFileSync } from "node:fs";
import { domainXml } from "@virtbus/conf";
import { guestXml, matchesGolden } from "@virtbus/testkit";
import { expect, test } from "vitest";
import { buildCommandLine, formatCommandLine, plainWiring } from "../src/command-line/build.js";
import { completeForQemu } from "../src/defaults.js";
import { prepareLive } from "../src/launch/launch.js";

const golden = (name) => new URL(`golden/${name}`, import.meta.url);

const accelerator = {
  cpuModels: ["qemu64", "EPYC"].map((name) => ({ name, usable: true, deprecated: false })),
  hostModel: { name: "EPYC", vendor: "AMD", added: ["lahf-lm", "pku"], removed: ["vme"] },
};

/** A host with KVM, which the machines that run these tests may lack. */
const emulator = {
  path: "/usr/bin/qemu-system-x86_64",
  arch: "x86_64",
  machines: [
    { name: "pc-i440fx-7.2", alias: "pc", isDefault: true, maxCpus: 255, defaultCpu: "qemu64" },
    { name: "pc-q35-7.2", alias: "q35", maxCpus: 288, defaultCpu: "qemu64" },
    { name: "microvm", maxCpus: 288, defaultCpu: "qemu64" },
  ],
  qemu: accelerator,
  kvm: accelerator,
};

function commandLine(xml) {
  const definition = domainXml.parse(xml);
  completeForQemu(definition, emulator);
  domainXml.requireModelled(definition);
  prepareLive(definition, emulator, "/run/guest");
  const plan = {
    definition,
    emulator,
    directory: "/run/guest",
    wiring: plainWiring,
    now: new Date("2030-01-01T00:00:00Z"),
  };
  return formatCommandLine(buildCommandLine(plan), true);
}

test.each(["pc", "q35"])("every kind of device reaches the command line on %s", (machine) => {
  const xml = readFileSync(golden("everything.xml"), "utf8").replace("MACHINE", machine);
  matchesGolden(golden(`everything.${machine}.args`), `${commandLine(xml)}\n`);
});

test("network and encrypted disks get their nodes, and their secrets as objects", () => {
  const xml = guestXml("far", { devices: readFileSync(golden("far-disks.xml"), "utf8") });
  const lines = commandLine(xml)
    .split("\n")
    .filter((line) => /^-(object|blockdev|device '\{"driver":"virtio-blk)/.test(line));
  matchesGolden(golden("far-disks.args"), `${lines.join("\n")}\n`);
});

test("the host's devices reach the command line", () => {
  const xml = guestXml("lent", { machine: "q35", devices: readFileSync(golden("host-devices.xml"), "utf8") });
  const lines = commandLine(xml)
    .split("\n")
    .filter((line) => /vfio-pci|usb-host|scsi-generic|host_device/.test(line));
  matchesGolden(golden("host-devices.args"), `${lines.join("\n")}\n`);
});

test("a domain of type kvm gets KVM, and can have the host's CPU", () => {
  const xml = guestXml("fast", { more: "<cpu mode='host-passthrough'/>" });
  expect(commandLine(xml.replace("'qemu'", "'kvm'"))).toMatch(/-accel kvm .*-cpu host,migratable=on /s);
  expect(() => commandLine(xml)).toThrow(/needs KVM/);
});

test("more I/O threads than a guest can have are refused", () => {
  const xml = guestXml("d", { more: "<iothreads>1025</iothreads>" });
  expect(() => commandLine(xml)).toThrow("at most 1024 I/O threads");
});

test.each([
  [{ machine: "microvm" }, "os/type/@machine"],
  [{ more: "<vcpu placement='auto'>1</vcpu>" }, "vcpu/@placement"],
  [{ more: "<cpu><model>qemu64</model><feature name='a,kvm=off'/></cpu>" }, "cpu/feature[1]/@name"],
  [{ more: "<clock><timer name='hpet' tickpolicy='merge'/></clock>" }, "clock/timer[1]/@tickpolicy"],
  [{ devices: "<interface type='user'><vlan><tag id='1'/></vlan></interface>" }, "devices/interface[1]/vlan"],
  [
    {
      devices:
        "<interface type='hostdev'><source><address type='pci'/></source><filterref filter='f'/></interface>",
    },
    "devices/interface[1]/filterref",
  ],
  [{ devices: "<disk type='dir'><target dev='vda'/></disk>" }, "devices/disk[1]/@type"],
  [
    { devices: "<disk type='network'><source protocol='gluster'/><target dev='vda'/></disk>" },
    "devices/disk[1]/source/@protocol",
  ],
  [{ devices: "<disk device='cdrom'><target dev='vda'/></disk>" }, "devices/disk[1]/target/@bus"],
  [
    { devices: "<interface type='user'><model type='constructor'/></interface>" },
    "devices/interface[1]/model/@type",
  ],
  [{ devices: "<graphics type='rdp'/>" }, "devices/graphics[1]/@type"],
])("what would not be honoured in %j is refused by its path", (options, path) => {
  expect(() => commandLine(guestXml("d", options))).toThrow(`virtbus does not support /domain/${path}`);
});

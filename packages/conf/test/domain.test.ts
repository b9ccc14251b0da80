import { readFileSync } from "node:fs";
import { fitsSchema, matchesGolden } from "@virtbus/testkit";
import fc from "fast-check";
import { expect, test } from "vitest";
import {
  allDevices,
  changedMetadata,
  chipsetOf,
  completePc,
  domainXml,
  getMetadata,
  publicDomainXml,
} from "../src/index.js";

const golden = (name) => new URL(`golden/${name}`, import.meta.url);

function complete(xml) {
  const definition = domainXml.parse(xml);
  completePc(definition, chipsetOf(definition.os.type.machine));
  return definition;
}

const xmlOf = (devices = "", more = "", machine = "pc") =>
  `<domain type='qemu'><name>d</name><memory>1024</memory><os><type machine='${machine}'>hvm</type></os>${more}<devices>${devices}</devices></domain>`;

test.each(["pc", "q35"])("a minimal definition gets its defaults and addresses on %s", async (machine) => {
  const xml = domainXml.format(
    complete(readFileSync(golden("minimal.in.xml"), "utf8").replace("MACHINE", machine)),
  );
  matchesGolden(golden(`minimal.${machine}.xml`), xml);
  await fitsSchema(xml, "domain");
});

test.each([
  ["b", 1025, 2],
  ["KB", 1000, 977],
  ["k", 3, 3],
  ["MiB", 3, 3072],
  ["g", 1, 1048576],
  ["TB", 1, 976562500],
])("memory in %s is rounded up to KiB", (unit, value, kib) => {
  expect(domainXml.parse(xmlOf().replace("<memory>1024", `<memory unit='${unit}'>${value}`)).memory.kib).toBe(
    kib,
  );
});

test("any mix of devices gets distinct addresses, which do not move when it is defined again", () => {
  const device = fc.constantFrom(
    (n) => `<disk><source file='/d'/><target dev='vd${n}'/></disk>`,
    (n) => `<disk><source file='/d'/><target dev='sd${n}' bus='sata'/></disk>`,
    (n) => `<disk><source file='/d'/><target dev='sd${n}'/></disk>`,
    () => "<interface type='user'><model type='virtio'/></interface>",
    () => "<interface type='user'><model type='e1000'/><address type='pci'/></interface>",
    () => "<controller type='pci' model='pci-bridge'/><interface type='user'/>",
    () => "<controller type='usb' model='qemu-xhci'/><input type='tablet'/>",
    () => "<video><model type='virtio'/></video>",
    () => "<rng model='virtio'><backend model='builtin'/></rng>",
  );
  fc.assert(
    fc.property(
      fc.array(device, { maxLength: 70, size: "max" }),
      fc.constantFrom("pc", "q35"),
      (makers, machine) => {
        const letters = (index) => String.fromCharCode(97 + Math.floor(index / 26), 97 + (index % 26));
        const usable = makers.filter((make) => machine === "pc" || !make("a").includes("pci-bridge"));
        const definition = complete(
          xmlOf(usable.map((make, index) => make(letters(index))).join(""), "", machine),
        );
        const places = allDevices(definition.devices).flatMap(({ address }) =>
          address?.type === "pci" ? `${address.bus}:${address.slot}.${address.function}` : [],
        );
        expect(new Set(places).size).toBe(places.length);
        expect(places).not.toContain("0:0.0");
        const xml = domainXml.format(definition);
        expect(domainXml.format(complete(xml))).toBe(xml);
      },
    ),
    { numRuns: 60 },
  );
});

test("given addresses are reserved first, also those of devices that are only kept", () => {
  const { devices } = complete(
    xmlOf(
      "<interface type='user'/><interface type='user'><address type='pci' slot='2'/></interface><crypto><address type='pci' slot='03'/></crypto>",
    ),
  );
  expect(devices.interfaces.map(({ address }) => address.slot)).toEqual([4, 2]);
});

const nic = (inner) => `<interface type='user'>${inner}</interface>`;

test.each([
  [nic("<address type='pci' slot='5'/>").repeat(2), "Attempted double use of PCI Address 0000:00:05.0"],
  [nic("<address type='pci' slot='32'/>"), "Expected a number from 0 to 0x1f"],
  [nic("<mac address='01:00:00:00:00:00'/>"), "found multicast"],
  [nic("<boot order='1'/>").repeat(2), "boot order '1' used for more than one device"],
  ["<controller type='pci' index='0' model='pcie-root'/>", "must be model='pci-root'"],
  ["<controller type='sata' index='1'/>".repeat(2), "Multiple 'sata' controllers with index '1'"],
  ["<disk><source file='/a'/><target dev='vda'/></disk>".repeat(2), "target 'vda' duplicated"],
  ["<disk><target dev='vda'/></disk>", "missing source information for device vda"],
  ["<disk><source file='/a'/><target dev='sdzzzz'/></disk>", "no 'scsi' controller can have index"],
  ["<serial type='file'/>", "Missing source path attribute"],
  ["<controller type='usb' model='none'/><input type='tablet'/>", "No free USB ports"],
  [nic("<address type='ccw'/>"), "needs an s390-ccw-virtio machine"],
  [
    "<controller type='pci' model='pci-expander-bus'><target busNr='255'/></controller>",
    "must be from 1 to 254",
  ],
  ["<shmem name='a'><size unit='M'>3</size></shmem>", "must be a power of two"],
  ["<graphics type='vnc' passwd='x' passwdValidTo='soon'/>", "cannot parse password validity time"],
  ["<rng model='virtio'/>", "Missing required element 'backend' in element 'rng', at /domain/devices/rng[1]"],
])("%s is refused", (devices, message) => {
  expect(() => complete(xmlOf(devices))).toThrow(message);
});

test("unknown attributes and elements are kept at every depth, and named by path", () => {
  const disk =
    "<disk odd='filtered'><source file='/a'><new/></source><target dev='vda'/><boot order='1' later='x'/></disk>";
  const definition = complete(
    xmlOf(disk, "<features><acpi level='2'/></features><metadata><x:a xmlns:x='u'/></metadata><perf/>"),
  );
  const again = domainXml.parse(domainXml.format(definition));
  const paths = [
    "/domain/features/acpi/@level",
    "/domain/devices/disk[1]/source/new",
    "/domain/devices/disk[1]/boot/@later",
    "/domain/devices/disk[1]/@odd",
    "/domain/perf",
  ];
  expect(() => domainXml.requireModelled(again)).toThrow(`does not support ${paths.join(", ")}`);
});

test("a child keeps its other parts when it lacks its main value, and another program's element is no obstacle", () => {
  const devices = nic("<driver queues='2'/><mtu later='1'/>");
  const xml = domainXml.format(complete(xmlOf(devices, "<x:note xmlns:x='urn:x'/>")));
  expect(xml).toMatch(/<driver queues='2'\/>.*<mtu later='1'\/>.*<x:note /s);
  expect(() => domainXml.requireModelled(domainXml.parse(xml))).toThrow(
    /support \/domain\/devices\/interface\[1\]\/mtu$/,
  );
});

test.each(["virt", "s390", "q35"])("buses and addresses on %s", async (name) => {
  const xml = domainXml.format(complete(readFileSync(golden(`buses.${name}.in.xml`), "utf8")));
  matchesGolden(golden(`buses.${name}.xml`), xml);
  await fitsSchema(xml, "domain");
  expect(domainXml.format(complete(xml))).toBe(xml);
});

test.each([
  [
    nic("<address type='ccw' cssid='0xfe' ssid='0' devno='1'/>").repeat(2),
    "The CCW address fe.0.0001 is in use already",
  ],
  [nic("<address type='ccw' devno='1'/>"), "needs all of cssid, ssid and devno"],
  [nic("<address type='pci'><zpci uid='7'/></address>").repeat(2), "zPCI uid 0x7 is in use already"],
  [nic("<address type='pci'><zpci uid='0'/></address>"), "zPCI uid must be from"],
])("%s is refused on s390", (devices, message) => {
  expect(() => complete(xmlOf(devices, "", "s390-ccw-virtio"))).toThrow(message);
});

test("QEMU's own arguments are found under any prefix", () => {
  const more =
    "<q:commandline xmlns:q='http://libvirt.org/schemas/domain/qemu/1.0'><q:arg value='-s'/></q:commandline>";
  const xml = domainXml.format(complete(xmlOf("", more)));
  expect(domainXml.parse(xml).qemuCommandLine.args).toEqual([{ value: "-s" }]);
  expect(domainXml.format(complete(xml))).toBe(xml);
});

test("the public XML has no password or cookie, even in devices that are only kept", () => {
  const disk =
    "<disk type='network'><source><cookies><cookie name='c'>secret</cookie></cookies></source><target dev='vda'/></disk>";
  const definition = complete(xmlOf(`<graphics type='spice' passwd='secret'/>${disk}`));
  expect(domainXml.format(definition).match(/secret/g)).toHaveLength(2);
  expect(publicDomainXml(definition)).not.toContain("secret");
});

test("metadata is found by its namespace wherever that is declared, and others' is left alone", () => {
  const given = xmlOf("", "<metadata><p:one p:a='1'/><two xmlns='urn:2'>t</two></metadata>").replace(
    "<domain ",
    "<domain xmlns:p='urn:1' ",
  );
  const definition = domainXml.parse(given);
  expect(getMetadata(definition, 2, "urn:1")).toBe('<one p:a="1" xmlns:p="urn:1"/>');
  const changed = {
    ...definition,
    ...changedMetadata(definition, { type: 2, uri: "urn:1", prefix: "q", metadata: "<new><b/></new>" }),
  };
  expect(domainXml.format(changed)).toContain(
    '<two xmlns="urn:2">t</two>\n    <q:new xmlns:q="urn:1">\n      <q:b/>',
  );
  expect(() => changedMetadata(definition, { type: 2, uri: "u", prefix: "a b", metadata: "<a/>" })).toThrow(
    /prefix/,
  );
  expect(() => changedMetadata(definition, { type: 0, metadata: "\x01" })).toThrow(/U\+0001/);
});

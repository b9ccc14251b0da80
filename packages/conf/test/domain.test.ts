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
      "<interface type='user'/><interface type='user'><address type='pci' slot='2'/></interface><sound model='ich6'><address type='pci' slot='03'/></sound>",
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
  ["<input type='tablet'/>".repeat(3), "No free USB ports"],
  ["<graphics type='vnc' passwd='x' passwdValidTo='soon'/>", "cannot parse password validity time"],
  ["<rng model='virtio'/>", "Missing required element 'backend' in element 'rng', at /domain/devices/rng[1]"],
])("%s is refused", (devices, message) => {
  expect(() => complete(xmlOf(devices))).toThrow(message);
});

test("unknown attributes and elements are kept at every depth, and named by path", () => {
  const disk =
    "<disk sgio='filtered'><source file='/a'><new/></source><target dev='vda'/><boot order='1' loadparm='x'/></disk>";
  const definition = complete(
    xmlOf(disk, "<features><acpi level='2'/></features><metadata><x:a xmlns:x='u'/></metadata><genid/>"),
  );
  const again = domainXml.parse(domainXml.format(definition));
  const paths = [
    "/domain/features/acpi/@level",
    "/domain/devices/disk[1]/source/new",
    "/domain/devices/disk[1]/@sgio",
    "/domain/devices/disk[1]/boot/@loadparm",
    "/domain/genid",
  ];
  expect(() => domainXml.requireModelled(again)).toThrow(`does not support ${paths.join(", ")}`);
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

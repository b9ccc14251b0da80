import { completeMachine, cpusIn, domainXml } from "@virtbus/conf";
import { describe, expect, test } from "vitest";

function completed(devices, more = "") {
  const definition = domainXml.parse(
    `<domain type='qemu'><name>a</name><memory>1024</memory><os><type>hvm</type></os>${more}<devices>${devices}</devices></domain>`,
  );
  completeMachine(definition, "i440fx");
  return definition;
}

const distinct = (devices) => new Set(devices.map(({ address }) => JSON.stringify(address))).size;

describe("a definition with thousands of one thing", () => {
  test("USB devices each get a port, behind no more than five hubs", () => {
    const { inputs, hubs } = completed("<input type='tablet'/>".repeat(4000)).devices;
    const plugged = [...inputs.filter(({ bus }) => bus === "usb"), ...hubs];
    expect(distinct(plugged)).toBe(4000 + hubs.length);
    expect(Math.max(...plugged.map(({ address }) => address.port.split(".").length))).toBe(6);
  });

  test("PCI devices each get a slot, until the buses run out", () => {
    const card = "<sound model='ac97'/>";
    expect(distinct(completed(card.repeat(3000)).devices.sounds)).toBe(3000);
    expect(() => completed(card.repeat(8000))).toThrow("No more available PCI slots");
  });

  test("channels and memory modules each get a place", () => {
    const { channels, memories } = completed(
      "<controller type='virtio-serial' ports='9000'/>" +
        "<channel type='pty'><target type='virtio'/></channel>".repeat(3000) +
        "<memory model='dimm'><target><size>1024</size></target></memory>".repeat(3000),
    ).devices;
    expect([distinct(channels), distinct(memories)]).toEqual([3000, 3000]);
  });

  test("a list of CPUs may repeat itself, but rules may not name them without end", () => {
    const { vcpu } = completed("", `<vcpu cpuset='${"0-9999,".repeat(50_000)}^7'>1</vcpu>`);
    expect([vcpu.cpuset, cpusIn(vcpu.cpuset).length]).toEqual(["0-6,8-9999", 9999]);
    const rules = "<vcpusched vcpus='0-9999' scheduler='batch'/>".repeat(1000);
    expect(() => completed("", `<cputune>${rules}</cputune>`)).toThrow("name more than 65536 CPUs");
    const cells = "<cell cpus='0-9999' memory='1024'/>".repeat(1000);
    expect(() => completed("", `<cpu><numa>${cells}</numa></cpu>`)).toThrow("name more than 65536 CPUs");
  });
});

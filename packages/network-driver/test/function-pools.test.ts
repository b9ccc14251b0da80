import { checkFunctionPool, interfaceXml, networkPortXml, networkXml, withoutPort } from "@virtbus/conf";
import { fitsSchema } from "@virtbus/testkit";
import { expect, test } from "vitest";
import { place } from "../src/ports/placement.js";
import { liveInterface, portDefinition } from "../src/ports/port.js";

const UUID = "c2177883-f1bb-47f0-914d-32a22e3a8804";
const tag = (id) => `<vlan><tag id='${id}'/></vlan>`;
const network = (inside) => networkXml.parse(`<network><name>pool</name>${inside}</network>`);
const nic = (more = "", source = "") =>
  interfaceXml.parse(`<interface type='network'><source network='pool' ${source}/>${more}</interface>`);

const pool = network(`
  <forward mode='hostdev' managed='yes'>
    <driver name='vfio'/>${[0, 1, 2].map((fn) => `<address type='pci' bus='3' slot='16' function='${fn}'/>`).join("")}
  </forward>
  ${tag(1)}<portgroup name='blue'>${tag(2)}</portgroup>`);

test("an interface gets the first function that neither a port nor a guest has", async () => {
  const port = (attachment) => ({ uuid: UUID, owner: { name: "ann", uuid: UUID }, nic: nic(), attachment });
  const first = port(place(nic(), pool, [], undefined, ["0000:03:10.0"]));
  const second = port(place(nic(), pool, [first], undefined, ["0000:03:10.0"]));
  expect([first, second].map(({ attachment }) => attachment.address)).toEqual([
    "0000:03:10.1",
    "0000:03:10.2",
  ]);
  expect(() => place(nic(), pool, [first, second], undefined, ["0000:03:10.0"])).toThrow(
    "but none are available",
  );
  expect(withoutPort(liveInterface(first))).toMatchObject({
    type: "network",
    managed: undefined,
    source: { network: "pool" },
  });
  await fitsSchema(networkPortXml.format(portDefinition(first)), "networkport");
  await fitsSchema(networkXml.format(pool), "network");
});

test("its VLAN is its own, its port group's or its network's", () => {
  const nics = [nic(tag(3), "portgroup='blue'"), nic("", "portgroup='blue'"), nic()];
  expect(nics.map((one) => place(one, pool, []).vlan)).toEqual([3, 2, 1]);
});

test.each([
  ["<vlan><tag id='1'/><tag id='2'/></vlan>", pool, "vlan trunking is not supported"],
  [
    "<filterref filter='clean-traffic'/>",
    pool,
    "filterref is not supported for network interfaces of type hostdev",
  ],
  ["<bandwidth><inbound average='1'/></bandwidth>", pool, "bandwidth is not supported"],
  [tag(1), network("<bridge name='br0'/>"), "can only have a <vlan> if it is a virtual function"],
])("an interface with %s is refused", (more, on, why) => {
  expect(() => place(nic(more), on, [])).toThrow(why);
});

test.each([
  ["<forward mode='hostdev'/>", "needs a <pf> or an <address>"],
  ["<forward mode='hostdev'><pf dev='eth1'><vf num='0'/></pf></forward>", "1 or more"],
  ["<forward mode='hostdev'><address type='pci'/><address type='pci'/></forward>", "once"],
  ["<forward mode='nat'><pf dev='eth1'/></forward><ip address='10.0.0.1'/>", "cannot have a <pf>"],
])("a network with %s still opens, and is refused", (inside, why) => {
  const stored = network(inside);
  expect(() => checkFunctionPool(stored)).toThrow(why);
});

import { randomUUID } from "node:crypto";
import { pciLocation } from "../pci-location.js";
import { DocumentFormat } from "../xml/document.js";
import { macAddress, oneOf, string, uuid, yesNo } from "../xml/scalars.js";
import { attribute, element, leaf, optional, type Value, whenAbsent } from "../xml/schema.js";
import { bandwidthElement } from "./bandwidth.js";
import { linkName } from "./names.js";
import { vlan } from "./virtual-function.js";

export const macvtapMode = oneOf("vepa", "bridge", "private", "passthrough");

export const owner = element("owner", { name: leaf("name", string), uuid: leaf("uuid", uuid) });

const port = element("networkport", {
  uuid: whenAbsent(leaf("uuid", uuid), randomUUID),
  owner,
  group: optional(leaf("group", string)),
  mac: leaf("mac", macAddress, "address"),
  bandwidth: optional(bandwidthElement(true)),
  vlan: optional(vlan),
  isolated: optional(leaf("port", yesNo, "isolated")),
  plug: optional(
    element("plug", {
      type: attribute(oneOf("network", "bridge", "direct", "hostdev-pci", "none")),
      bridge: optional(attribute(linkName)),
      dev: optional(attribute(linkName)),
      mode: optional(attribute(macvtapMode)),
      managed: optional(attribute(yesNo)),
      address: optional(element("address", pciLocation)),
    }),
  ),
});

export type NetworkPortDefinition = Value<typeof port>;

export const networkPortXml: DocumentFormat<NetworkPortDefinition> = new DocumentFormat(
  port,
  "networkport_definition",
);

import { virtError } from "@virtbus/protocol";
import { pciLocation } from "../pci-location.js";
import { oneOf, uint, yesNo } from "../xml/scalars.js";
import { attribute, element, many, optional, refine, type Value } from "../xml/schema.js";

// What networks, their ports and guests' interfaces say of a network card's SR-IOV functions.

const MAX_VLAN = 4095;

/** The attributes of an <address>. */
export const functionAddress = { type: attribute(oneOf("pci")), ...pciLocation };

export const vlan = refine(
  element("vlan", {
    trunk: optional(attribute(yesNo)),
    tags: many(
      element("tag", { id: attribute(uint), nativeMode: optional(attribute(oneOf("tagged", "untagged"))) }),
    ),
  }),
  (given, path) => {
    if (given.tags.length === 0)
      throw virtError(
        "XML_ERROR",
        `missing tag id - each <vlan> must have at least one <tag id='n'/> subelement, at ${path}`,
      );
    const wrong = given.tags.find(({ id }) => id > MAX_VLAN);
    if (wrong)
      throw virtError("XML_ERROR", `vlan tag id ${wrong.id} too large (maximum ${MAX_VLAN}), at ${path}`);
    if (given.tags.length > 1 && given.trunk === false)
      throw virtError(
        "XML_ERROR",
        `invalid "trunk='no'" in <vlan> - trunk='yes' is required for more than one vlan tag, at ${path}`,
      );
    if (given.tags.length > 1) given.trunk = true;
    return given;
  },
);

export type Vlan = Value<typeof vlan>;

/** A card tags all of a function's frames alike. */
export function functionVlan(given: Vlan | undefined): number | undefined {
  if (given?.trunk || given?.tags[0]?.nativeMode)
    throw virtError("CONFIG_UNSUPPORTED", "vlan trunking is not supported by SR-IOV network devices");
  return given?.tags[0]?.id;
}

import { virtError } from "@virtbus/protocol";
import { firstClash } from "../domain/rules.js";
import { pciName } from "../pci-location.js";
import { carrierOf, type NetworkDefinition } from "./network.js";

/** The rules for <pf> and <address>. They stand apart, since a network that was stored with them unread must still open. */
export function checkFunctionPool(network: NetworkDefinition): void {
  const { name, forward } = network;
  const { mode, card, functions = [], interfaces = [] } = forward ?? {};
  const carrier = carrierOf(network);
  const refuse = (why: string): never => {
    throw virtError("XML_ERROR", `network '${name}' with forward mode='${mode}' ${why}`);
  };
  if (card && carrier !== "hostdev" && carrier !== "macvtap") refuse("cannot have a <pf>");
  if (card?.count === 0) refuse("must have a <vf num> of 1 or more");
  if (functions.length > 0 && carrier !== "hostdev") refuse("cannot have an <address>");
  if (carrier !== "hostdev") return;
  if (interfaces.length > 0) refuse("must name its functions by <address> or <pf>, not by <interface>");
  if (!card && functions.length === 0) refuse("needs a <pf> or an <address>");
  const twice = firstClash(functions, pciName);
  if (twice) refuse(`can only list PCI device '${pciName(twice[0])}' once`);
}

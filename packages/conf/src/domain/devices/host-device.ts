import { virtError } from "@virtbus/protocol";
import { implied } from "../../xml/document.js";
import { hex, oneOf, string, yesNo } from "../../xml/scalars.js";
import { attribute, element, fallback, flag, leaf, optional, refine, type Value } from "../../xml/schema.js";
import { ofMachines } from "../container.js";
import { bootOrder, placement } from "./address.js";

const declared = element("hostdev", {
  mode: fallback(attribute(oneOf("subsystem", "capabilities")), "subsystem"),
  type: attribute(string),
  managed: ofMachines(attribute(yesNo)),
  source: implied(
    element("source", {
      block: optional(leaf("block", string)),
      char: optional(leaf("char", string)),
      vendor: ofMachines(leaf("vendor", hex(4, 0xffff), "id")),
      product: ofMachines(leaf("product", hex(4, 0xffff), "id")),
      /** On the host. Its form depends on the type. */
      address: ofMachines(
        element("address", { bus: optional(attribute(string)), device: optional(attribute(string)) }),
      ),
    }),
  ),
  readonly: flag("readonly"),
  shareable: flag("shareable"),
  bootOrder: ofMachines(bootOrder),
  alias: placement.alias,
  address: ofMachines(placement.address),
});

export type HostDevice = Value<typeof declared>;

/** The node on the host, for a device that is given by one. */
export function deviceNode({ mode, type, source }: HostDevice): string | undefined {
  if (mode !== "capabilities") return undefined;
  return (type === "storage" ? source.block : type === "misc" ? source.char : undefined)?.trim();
}

export const hostDevice = refine(declared, (given, path) => {
  const needed = given.type === "storage" ? "block" : given.type === "misc" ? "char" : undefined;
  if (given.mode === "capabilities" && needed && !deviceNode(given))
    throw virtError("XML_ERROR", `Missing <${needed}> element in hostdev ${given.type} device, at ${path}`);
  return given;
});

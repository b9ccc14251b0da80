import { virtError } from "@virtbus/protocol";
import { implied } from "../../xml/document.js";
import { oneOf, string } from "../../xml/scalars.js";
import { attribute, element, fallback, flag, leaf, optional, refine, type Value } from "../../xml/schema.js";

const declared = element("hostdev", {
  mode: fallback(attribute(oneOf("subsystem", "capabilities")), "subsystem"),
  type: attribute(string),
  source: implied(
    element("source", { block: optional(leaf("block", string)), char: optional(leaf("char", string)) }),
  ),
  readonly: flag("readonly"),
  shareable: flag("shareable"),
  alias: optional(leaf("alias", string, "name")),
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

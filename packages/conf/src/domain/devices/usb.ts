import { hex, oneOf, string, yesNo } from "../../xml/scalars.js";
import { attribute, element, fallback, many, optional, refine, type Value } from "../../xml/schema.js";
import { bootOrder, placement } from "./address.js";
import { backend, completeBackend } from "./character.js";

export const hub = element("hub", { type: attribute(oneOf("usb")), ...placement });

/** A port for a USB device of a client's. */
export const redirection = refine(
  element("redirdev", { bus: fallback(attribute(oneOf("usb")), "usb"), ...backend, bootOrder, ...placement }),
  completeBackend,
);

const id = (digits: number, max: number): ReturnType<typeof hex> => ({
  ...hex(digits, max),
  parse: (given) => (given === "-1" ? -1 : hex(digits, max).parse(given)),
  format: (value) => (value < 0 ? "-1" : `0x${value.toString(16).toUpperCase().padStart(digits, "0")}`),
});

/** Which of a client's devices may come in. -1 matches any. */
export const redirectionFilter = element("redirfilter", {
  rules: many(
    element("usbdev", {
      class: optional(attribute(id(2, 0xff))),
      vendor: optional(attribute(id(4, 0xffff))),
      product: optional(attribute(id(4, 0xffff))),
      version: optional(attribute(string)),
      allow: attribute(yesNo),
    }),
  ),
});

export const smartcard = element("smartcard", {
  mode: attribute(oneOf("host", "host-certificates", "passthrough")),
  ...backend,
  type: optional(backend.type),
  ...placement,
});

export type Hub = Value<typeof hub>;
export type Redirection = Value<typeof redirection>;
export type Smartcard = Value<typeof smartcard>;

import { string } from "../../xml/scalars.js";
import { attribute, element, leaf, optional } from "../../xml/schema.js";

/** Its target is where other lock managers would keep it. To lockd a lease is its lockspace and key. */
export const lease = element("lease", {
  lockspace: optional(leaf("lockspace", string)),
  key: optional(leaf("key", string)),
  target: optional(
    element("target", { path: optional(attribute(string)), offset: optional(attribute(string)) }),
  ),
});

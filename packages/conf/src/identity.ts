import { randomUUID } from "node:crypto";
import { virtError } from "@virtbus/protocol";
import { requireXmlText } from "./xml/parse.js";
import { string, uuid } from "./xml/scalars.js";
import { leaf, whenAbsent } from "./xml/schema.js";

/** The name and UUID that every defined object has. */
export const identity = {
  name: whenAbsent(leaf("name", string), () => {
    throw virtError("NO_NAME", "");
  }),
  uuid: whenAbsent(leaf("uuid", uuid), randomUUID),
};

export function checkName(name: string): void {
  if (name.trim() === "") throw virtError("NO_NAME", "");
  if (name.includes("/")) throw virtError("XML_ERROR", `name ${name} cannot contain '/'`);
  if (/[\r\n]/.test(name)) throw virtError("XML_DETAIL", "invalid char in name: a line break");
  requireXmlText(name, "name");
}

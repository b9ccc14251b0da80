import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { resolve } from "node:path";
import { parseHttpAddress, parseOrigin } from "@virtbus/gateway";
import { findAccount, findGroupId, parseSocketAddress } from "@virtbus/host";
import type { Option } from "commander";
import { placeholderOf, takesPath } from "../options.js";

export function keyOf(option: Option): string {
  return option.name().replace(option.negate ? /^no-/ : /^$/, "");
}

function expect(holds: unknown, what: string): void {
  if (!holds) throw new Error(`Expected ${what}.`);
}

const address = (text: string): void => expect(parseSocketAddress(text, 0), "HOST, HOST:PORT or :PORT");

/** By an option's key, or else its placeholder: what a service would refuse only when it starts. */
const FORMS: Record<string, (text: string) => unknown> = {
  http: (text) => text === "off" || parseHttpAddress(text),
  "http-origin": parseOrigin,
  "<address>": address,
  "<url>": (text) => expect(URL.canParse(text), "a URL"),
};

/** The same for what must be on the host. Only `config check` asks, since not every service needs each. */
const PRESENT: Record<string, (text: string) => unknown> = {
  // It is made on first use.
  "secret-key": () => {},
  "shared-folder": (text) => expect(existsSync(text), `a folder, and there is none at '${text}'`),
  "<file>": (text) => expect(existsSync(text), `a file, and there is none at '${text}'`),
  "<user>": (text) => expect(findAccount(/^\d+$/.test(text) ? Number(text) : text), "a user of this host"),
  "<group>": (text) => expect(findGroupId(text) !== undefined, "a group of this host"),
};

function apply(checks: typeof FORMS, option: Option, text: string): void {
  (checks[keyOf(option)] ?? checks[`<${placeholderOf(option)}>`])?.(text);
}

export function requirePresent(option: Option, value: unknown): void {
  for (const each of [value].flat()) if (typeof each === "string") apply(PRESENT, option, each);
}

function textOf(option: Option, given: unknown, folder: string): string {
  if (typeof given !== "string" && typeof given !== "number") throw new Error("Expected text or a number.");
  const text = String(given);
  expect(text !== "", "a value. To have the default, leave the key out");
  if (takesPath(option))
    return resolve(
      folder,
      text.replace(/^~(?=\/|$)/, () => homedir()),
    );
  apply(FORMS, option, text);
  return text;
}

/** The value that the option would have from the command line. A relative path starts at `folder`. */
export function settingOf(option: Option, given: unknown, folder: string): unknown {
  if (!option.required && typeof given === "boolean") return given;
  expect(option.required || option.optional, "true or false");
  const { argChoices, parseArg, variadic } = option;
  let value: unknown;
  for (const each of Array.isArray(given) ? given : [given]) {
    const text = textOf(option, each, folder);
    expect(argChoices?.includes(text) ?? true, `one of ${argChoices?.join(", ")}`);
    if (parseArg) value = parseArg.call(option, text, value);
    else value = variadic ? [value ?? [], text].flat() : text;
    expect(Array.isArray(value) || !Array.isArray(given), "one value, and not a list");
  }
  return value;
}

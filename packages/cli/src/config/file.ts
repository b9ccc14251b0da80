import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { configFolderOf } from "@virtbus/host";
import { messageOf } from "@virtbus/protocol";
import type { Option } from "commander";
import { readText } from "../text-file.js";
import { keyOf, settingOf } from "./values.js";

export interface ConfigPlace {
  root?: string;
  config?: string;
}

export interface Setting {
  key: string;
  value: unknown;
}

export function usualConfigPath({ root }: ConfigPlace): string {
  return join(root === undefined ? configFolderOf("virtbus") : resolve(root, "etc"), "virtbus.toml");
}

/** A file that was asked for must exist. The usual one need not. */
export function configPath(place: ConfigPlace): string | undefined {
  if (place.config !== undefined) return resolve(place.config);
  return existsSync(usualConfigPath(place)) ? usualConfigPath(place) : undefined;
}

async function parseToml(path: string, text: string): Promise<Record<string, unknown>> {
  const { parse, TomlError } = await import("smol-toml");
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The rest of its message quotes the file, which may hold a token.
    throw new Error(`${path}:${error.line}:${error.column}: ${error.message.split("\n")[0]}`);
  }
}

/** The parser keeps no positions. */
function lineOf(lines: string[], key: string): number {
  return lines.findIndex((line) => /^[\s[]*(["']?)(.*?)\1\s*[=.\]]/.exec(line)?.[2] === key) + 1;
}

function unknownKey(key: string, options: Map<string, Option>): Error {
  const bare = (name: string): string => name.toLowerCase().replace(/[-_]/g, "");
  const meant = [...options.keys()].find((known) => bare(known) === bare(key));
  const hint = meant ? `Did you mean '${meant}'?` : "The keys are the options in 'virtbus up --help'";
  return new Error(`there is no such key. ${hint}`);
}

/** Each key is one of `options`. It reports all that is wrong with the file at once. */
export async function readConfig(
  path: string,
  options: readonly Option[],
  check?: (option: Option, value: unknown) => void,
): Promise<Setting[]> {
  const text = await readText(path).catch((error: unknown) => {
    throw new Error(`${path}: ${messageOf(error)}`);
  });
  const byKey = new Map(options.map((option) => [keyOf(option), option]));
  byKey.delete("config");
  const lines = text.split(/\r\n?|\n/);
  const [settings, faults]: [Setting[], string[]] = [[], []];
  for (const [key, given] of Object.entries(await parseToml(path, lines.join("\n")))) {
    const where = `${path}${`:${lineOf(lines, key)}`.replace(/^:0$/, "")}: ${key}`;
    try {
      const option = byKey.get(key);
      if (!option) throw unknownKey(key, byKey);
      const value = settingOf(option, given, dirname(path));
      check?.(option, value);
      settings.push({ key, value });
    } catch (error) {
      faults.push(`${where}: ${messageOf(error)}`);
    }
  }
  if (faults.length > 0) throw new Error(faults.join("\n"));
  return settings;
}

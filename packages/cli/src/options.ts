import { type Command, InvalidArgumentError, type Option } from "commander";

export interface RootOptions {
  root?: string;
}

export function withRoot(command: Command): Command {
  return command
    .option(
      "--root <dir>",
      "keep everything under this folder, instead of in $VIRTBUS_ROOT or the usual places",
      process.env.VIRTBUS_ROOT || undefined,
    )
    .option("--config <file>", "the configuration file (default: ROOT/etc/virtbus.toml, or the usual place)");
}

export function listing(command: Command): Command {
  return withRoot(command).option("--json", "print JSON instead of a table");
}

/** For an option that may be given several times. */
export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

const UNIT_SECONDS: Record<string, number> = { "": 1, s: 1, m: 60, h: 3600, d: 86_400 };
const MAX_DAYS = 7300;

/** The time that lies a duration ahead. */
export function fromNow(text: string): Date {
  const [, count, unit = ""] = /^(\d+)([smhd]?)$/.exec(text) ?? [];
  const seconds = Number(count) * (UNIT_SECONDS[unit] ?? 0);
  if (seconds > 0 && seconds <= MAX_DAYS * 86_400) return new Date(Date.now() + seconds * 1000);
  throw new InvalidArgumentError(`Expected a duration such as 90s, 30m, 12h or 7d, up to ${MAX_DAYS}d.`);
}

/** What an option's usage calls its value, such as "file". */
export function placeholderOf({ flags }: Option): string {
  return /[<[](.*?)(\.\.\.)?[>\]]$/.exec(flags)?.[1] ?? "";
}

export function takesPath(option: Option): boolean {
  return ["file", "dir"].includes(placeholderOf(option));
}

export function wholeSeconds(text: string): number {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError("Expected a whole number of seconds.");
  return Number(text);
}

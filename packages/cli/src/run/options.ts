import { isIPv4 } from "node:net";
import { bytesPer } from "@virtbus/conf";
import { type Command, InvalidArgumentError, Option } from "commander";
import type { OutputOptions } from "../listing.js";
import { type RootOptions, repeated, withRoot } from "../options.js";

export interface Published {
  address?: string;
  hostPort: number;
  guestPort: number;
  protocol: "tcp" | "udp";
}

export interface RunOptions extends RootOptions, OutputOptions {
  image: string;
  imageFormat?: "raw" | "qcow2";
  /** In bytes, as is `diskSize`. */
  memory: number;
  cpus: number;
  diskSize?: number;
  sshKey?: string[];
  userData?: string;
  publish?: Published[];
  label?: [string, string][];
  network?: string;
  pool?: string;
  kernel?: string;
  initrd?: string;
  append?: string;
  wait: number;
}

const MIB = 1024 * 1024;

/** Whole MiB. `unit` is for a bare number. */
function size(unit: string): (text: string) => number {
  return (text) => {
    const [, count, suffix] = /^(\d+(?:\.\d+)?) ?([kmgt](?:i?b)?)?$/i.exec(text) ?? [];
    const bytes = Math.ceil((Number(count) * bytesPer(suffix ?? unit)) / MIB) * MIB;
    if (bytes > 0 && Number.isSafeInteger(bytes)) return bytes;
    throw new InvalidArgumentError("Expected a size such as 512M or 2G.");
  };
}

function whole(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Expected a whole number from ${least} to ${most}.`);
  };
}

export function published(text: string, earlier: Published[] = []): Published[] {
  const [, address, host, guest, protocol] = /^(?:([\d.]+):)?(\d+):(\d+)(?:\/(tcp|udp))?$/.exec(text) ?? [];
  if (!host || !guest || (address !== undefined && !isIPv4(address)))
    throw new InvalidArgumentError("Expected [ADDRESS:]HOST_PORT:GUEST_PORT[/udp], such as 8080:80.");
  const port = whole(1, 65_535);
  return [
    ...earlier,
    { address, hostPort: port(host), guestPort: port(guest), protocol: protocol === "udp" ? "udp" : "tcp" },
  ];
}

function label(text: string, earlier: [string, string][] = []): [string, string][] {
  const [, key, value = ""] = /^([^=]+)=(.*)$/.exec(text) ?? [];
  if (!key) throw new InvalidArgumentError("Expected KEY=VALUE.");
  return [...earlier, [key, value]];
}

export function withRunOptions(command: Command): Command {
  return withRoot(command)
    .requiredOption("--image <file>", "a cloud image, which is never written to")
    .addOption(
      new Option("--image-format <format>", "its format (default: by its header)").choices(["qcow2", "raw"]),
    )
    .addOption(
      new Option("--memory <size>", "such as 2G; a bare number is MiB")
        .argParser(size("M"))
        .default(1024 * MIB, "1G"),
    )
    .option("--cpus <count>", "how many CPUs", whole(1, 4096), 1)
    .option("--disk-size <size>", "such as 20G; a bare number is GiB (default: the image's)", size("G"))
    .option(
      "--ssh-key <file>",
      "a public key to let in; may be repeated (default: ~/.ssh/id_*.pub)",
      repeated,
    )
    .option("--user-data <file>", "your own user data for cloud-init")
    .option(
      "-p, --publish <ports>",
      "forward [ADDRESS:]HOST_PORT:GUEST_PORT[/udp]; may be repeated",
      published,
    )
    .option("--label <key=value>", "a label, by which roles can be limited; may be repeated", label)
    .option("--network <name>", "a network, 'user' or 'none' (default: 'default', or 'user' without root)")
    .option("--pool <name>", "the pool for its disks (default: 'guests', made if need be)")
    .option("--kernel <file>", "boot this kernel, for an image without a boot loader")
    .option("--initrd <file>", "its initial RAM disk")
    .option("--append <text>", "its command line")
    .option("--wait <seconds>", "how long to wait for its address; 0 does not wait", whole(0, 86_400), 300)
    .option("--json", "print the result as JSON");
}

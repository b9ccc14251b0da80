import { configFolderOf } from "@virtbus/host";
import type { Command } from "commander";
import { withRoot } from "../options.js";
import { type ImportOptions, importFromLibvirt } from "./import.js";

export function addImportCommand(virtbus: Command): void {
  withRoot(virtbus.command("import"))
    .description(
      "take over libvirt's domains, networks, pools, filters and secrets; its files stay as they are",
    )
    .argument("[dir]", "libvirt's configuration (default: /etc/libvirt, or ~/.config/libvirt without root)")
    .option("--from <dir>", "the same as the argument")
    .option(
      "--state <dir>",
      "its snapshots, UEFI variables and TPM state (default: /var/lib/libvirt for /etc/libvirt)",
    )
    .option("--dry-run", "report what would happen, and change nothing")
    .option("--replace", "overwrite what virtbus already has in another form")
    .option("--json", "print the report as JSON")
    .option("--qemu-user <user>", "the user that QEMU runs as, if virtbus is not running")
    .option("--secret-key <file>", "the key of the secrets, if virtbus is not running or for a dry run")
    .action((dir: string | undefined, options: ImportOptions & { from?: string }) => {
      if (dir !== undefined && options.from !== undefined)
        throw new Error("give libvirt's folder as the argument or with --from, and not both");
      return importFromLibvirt(dir ?? options.from ?? configFolderOf("libvirt"), options);
    });
}

import { Argument, Command, InvalidArgumentError, Option } from "commander";
import { addPkiCommands, addTokenCommands } from "./access/credentials.js";
import { addRoleCommands } from "./access/roles.js";
import { addCompletionCommand } from "./completion/command.js";
import { addConfiguration } from "./config/command.js";
import { doctor } from "./doctor.js";
import { addClusterCommands } from "./fleet/cluster.js";
import { addGuestCommands } from "./fleet/guests.js";
import { addHostCommands } from "./fleet/hosts.js";
import { addFsPoolCommands } from "./fspool.js";
import { addHealthCommand } from "./health.js";
import { addImportCommand } from "./import/command.js";
import { listGuests } from "./list.js";
import { breakLocks, showLocks } from "./locks.js";
import { LOG_SOURCES, showLogs } from "./logs.js";
import { listing, repeated, withRoot } from "./options.js";
import { withRunOptions } from "./run/options.js";
import { runGuest } from "./run/run.js";
import { SERVICE_NAMES, serve } from "./serve.js";
import { addStopGuestsCommand } from "./stop-guests.js";

const VERSION = "0.1.0";

function seconds(text: string): number {
  if (!(Number(text) > 0 && Number(text) <= 100))
    throw new InvalidArgumentError("Expected a number of seconds up to 100.");
  return Number(text);
}

function leaseSeconds(text: string): number {
  if (!(Number(text) >= 3 && Number(text) <= 3600))
    throw new InvalidArgumentError("Expected from 3 to 3600 seconds.");
  return Number(text);
}

function withServiceOptions(command: Command): Command {
  const levels = ["debug", "info", "warn", "error"];
  return withRoot(command)
    .option("--host <name>", "name this host, from now on (default: the machine's name)")
    .option("--join <token>", "join the fleet that 'virtbus cluster invite' made this token for")
    .option(
      "--bus-listen <address>",
      "open the fleet's bus at HOST or HOST:PORT, with TLS, from now on (default port: 4222)",
    )
    .option("--bus-url <urls>", "use these NATS servers as the fleet's bus, from now on")
    .option("--bus-ca <file>", "the authority that signed their certificates")
    .option(
      "--bus-creds <file>",
      "NATS credentials for them (default: the key that 'virtbus cluster user' prints)",
    )
    .option(
      "--ha-lease <seconds>",
      "how long a highly available guest runs on when this host is cut off (default: 15)",
      leaseSeconds,
    )
    .option(
      "--shared-folder <dir>",
      "a local folder that other hosts mount at the same path (can be repeated)",
      repeated,
    )
    .option("--qemu-user <user>", "run QEMU as this user")
    .option("--hooks <dir>", "where the hook scripts are (default: ROOT/etc/hooks, or libvirt's folder)")
    .option("--hook-timeout <seconds>", "how long a hook script may take (default: 30)", seconds)
    .option("--secret-key <file>", "encrypt secrets with the key in this file (default: one beside them)")
    .option("--socket-group <group>", "give this group full access (default: libvirt, if it exists)")
    .option(
      "--http <address>",
      "serve the HTTP API and web console at HOST:PORT, or 'off' (default: 127.0.0.1:8470)",
    )
    .option("--http-origin <url>", "let the pages of this other site use the API (can be repeated)", repeated)
    .option("--tls <address>", "serve qemu+tls:// at HOST, HOST:PORT or :PORT (default port: 16514)")
    .option("--oidc-issuer <url>", "take the bearer tokens of this OpenID Connect provider")
    .option("--oidc-audience <name>", "the audience that they must have")
    .option("--oidc-groups-claim <name>", "the claim that lists a user's groups (default: groups)")
    .option("--https-cert <file>", "a certificate for HTTPS (default: one that virtbus issues)")
    .option("--https-key <file>", "its key")
    .addOption(new Option("--log-level <level>", "the least that is logged").choices(levels).default("info"));
}

export function program(): Command {
  const virtbus = new Command("virtbus")
    .description("libvirt's daemons, replaced by services on a NATS bus")
    .version(VERSION)
    .showHelpAfterError("Add --help for usage.");

  withServiceOptions(virtbus.command("up"))
    .description("run the bus and every service; guests keep running when it stops")
    .action((options) => serve(SERVICE_NAMES, options));

  withServiceOptions(virtbus.command("serve"))
    .description("run some services; the others, and the bus, run apart under the same root")
    .addArgument(new Argument("<service...>", "what to run").choices(SERVICE_NAMES))
    .action((names, options) => serve(names, options));

  withRunOptions(virtbus.command("run"))
    .description("make a guest from a cloud image, start it, and print its address")
    .argument("<name>", "the new guest")
    .action((name, options) => runGuest(name, options));

  listing(virtbus.command("list"))
    .description("list the virtual machines and containers")
    .action((options) => listGuests(options));

  addStopGuestsCommand(virtbus.command("stop-guests"));

  withRoot(virtbus.command("logs"))
    .description("print a guest's logs")
    .argument("<name>", "the guest")
    .option("-f, --follow", "go on printing as the logs grow")
    .addOption(
      new Option("--source <log>", "only this log (default: process and serial)").choices(
        Object.keys(LOG_SOURCES),
      ),
    )
    .action((name, options) => showLogs(name, options));

  const locks = listing(virtbus.command("locks"))
    .description("list who holds which disks and leases")
    .action((options) => showLocks(options));
  withRoot(locks.command("break"))
    .description("take the leases from a guest on a host that is off for certain")
    .argument("[what]", "a disk's path, a lease's key, or a guest's name or UUID")
    .option("--host <host>", "only this host's, or without <what> all of them")
    .option("--force", "even if the host answers; it kills the guest when another takes its place")
    .action((what, _, command: Command) => breakLocks(what, command.optsWithGlobals()));

  addFsPoolCommands(
    virtbus.command("fspool").description("manage pools of directory trees, such as containers' roots"),
    withRoot,
  );

  addClusterCommands(virtbus.command("cluster").description("make hosts one fleet"));
  addHostCommands(virtbus.command("host").description("manage the hosts of a fleet"));
  addGuestCommands(virtbus);

  addTokenCommands(virtbus.command("token").description("manage bearer tokens for HTTP"));
  addPkiCommands(virtbus.command("pki").description("manage certificates for TLS"));
  addRoleCommands(virtbus.command("role").description("manage what callers may do"));

  addHealthCommand(virtbus.command("health"));

  withRoot(virtbus.command("doctor"))
    .description("say what this host lacks, and how to get it")
    .option("--qemu-user <user>", "the user that QEMU is to run as")
    .action((options) => doctor(options));

  addImportCommand(virtbus);
  addConfiguration(virtbus);
  addCompletionCommand(virtbus);

  return virtbus;
}

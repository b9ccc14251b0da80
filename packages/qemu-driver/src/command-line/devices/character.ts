import { isIPv4 } from "node:net";
import {
  type Channel,
  type CharacterBackend,
  type Console,
  type Device,
  isSerialConsole,
  type Parallel,
  type Serial,
} from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { type LogFile, LogSource, virtError } from "@virtbus/protocol";
import { type Command, choose, type Options } from "../command.js";
import { placed } from "./placement.js";

export const CHANNEL_TYPES: readonly string[] = ["pty", "unix", "spicevmc"];

export function chardevId({ alias }: Device): string {
  return `char${alias}`;
}

function udp({ source, secondSource }: CharacterBackend, path: string): Options {
  const end = (mode: string): typeof secondSource =>
    [source, secondSource].find((one) => one && (one.mode ?? "connect") === mode);
  const [far, near] = [
    end("connect") ?? unsupported(`${path} of the type udp without a source to connect to`),
    end("bind"),
  ];
  return { host: far.host ?? "", port: far.service, localaddr: near?.host, localport: near?.service };
}

/** `use` is what SPICE's client is to do with it. */
function transport(
  { plan }: Command,
  device: CharacterBackend,
  path: string,
  use: string,
): [string, Options] {
  const { type, source, protocol } = device;
  const reconnect = source?.reconnect?.enabled ? (source.reconnect.timeout ?? 1) : undefined;
  const server = source?.mode === "bind" ? { server: true, wait: false } : { reconnect };
  if (device.secondSource && type !== "udp") unsupported(`${path}/source[2]`);
  if (
    type.startsWith("spice") &&
    !plan.definition.devices.graphics.some((display) => display.type === "spice")
  )
    unsupported(`${path}/@type without SPICE graphics`, type);
  switch (type) {
    case "udp":
      return [type, udp(device, path)];
    case "dev":
      return [
        use === "parallel" ? use : "serial",
        { path: plan.wiring.file({ path: source?.path ?? "", access: "write", what: "device" }) },
      ];
    // QEMU first tries this name with .in and .out.
    case "pipe":
      return [type, { path: source?.path }];
    case "spicevmc":
      return [type, { name: use }];
    case "spiceport":
      return [type, { name: source?.channel }];
    case "qemu-vdagent":
      return [
        type,
        { name: use, clipboard: source?.clipboard, mouse: source?.mouse && source.mouse === "client" },
      ];
    case "vc":
    case "pty":
    case "null":
      return [type, {}];
    // What the guest writes reaches the file as a log, so it is bounded like any other.
    case "file":
      return ["file", { path: "/dev/null" }];
    case "unix": {
      const socket = source?.path ?? "";
      return [
        "socket",
        { ...(source?.mode === "bind" ? plan.wiring.listener(socket) : { path: socket }), ...server },
      ];
    }
    case "tcp": {
      const telnet = choose({ raw: false, telnet: true }, protocol, `${path}/protocol/@type`);
      return ["socket", { host: source?.host, port: source?.service, telnet, ...server }];
    }
    default:
      return unsupported(`${path}/@type`, type);
  }
}

/** Adds the host's end, and returns its id. The guest's main console is always logged. */
export function addBackend(
  command: Command,
  device: CharacterBackend & Device,
  path: string,
  use = "vdagent",
): string {
  const { type, source, log } = device;
  const id = chardevId(device);
  const files: LogFile[] = [];
  if (type === "file" && source?.path) files.push({ path: source.path, append: source.append ?? false });
  if (log) files.push({ path: log.file, append: log.append ?? false });
  const isMain = device.alias === command.plan.definition.devices.consoles[0]?.alias;
  const logfile =
    isMain || files.length > 0
      ? command.plan.wiring.log(id, { source: isMain ? LogSource.SERIAL : undefined, files })
      : undefined;
  const [backend, options] = transport(command, device, path, use);
  command.list("-chardev", backend, {
    id,
    ...options,
    logfile,
    logappend: logfile === undefined ? undefined : true,
  });
  return id;
}

/** By the type of the target. */
const SERIAL_MODELS = {
  ...{ "isa-serial": ["isa-serial"], "usb-serial": ["usb-serial"], "pci-serial": ["pci-serial"] },
  ...{ "system-serial": ["pl011"], "sclp-serial": ["sclpconsole", "sclplmconsole"] },
};

export function addSerial(command: Command, serial: Serial, path: string): void {
  const { type, model, port } = serial.target;
  if (!model || !choose(SERIAL_MODELS, type, `${path}/target/@type`).includes(model))
    unsupported(`${path}/target/model/@name`, model);
  const chardev = addBackend(command, serial, path);
  // The board has this one.
  if (model === "pl011") command.add("-serial", `chardev:${chardev}`);
  else
    command.device(model, {
      ...placed(command, serial, path),
      chardev,
      index: model === "isa-serial" ? port : undefined,
    });
}

export function addParallel(command: Command, parallel: Parallel, path: string): void {
  const chardev = addBackend(command, parallel, path, "parallel");
  command.device("isa-parallel", { ...placed(command, parallel, path), chardev });
}

export function addChannel(command: Command, channel: Channel, path: string): void {
  const { type, name, address, port } = channel.target;
  const chardev = addBackend(command, channel, path);
  if (type === "virtio")
    command.device("virtserialport", { ...placed(command, channel, path), chardev, name });
  else if (type !== "guestfwd") unsupported(`${path}/target/@type`, type);
  else if (!isIPv4(address ?? "") || !port)
    throw virtError("XML_ERROR", `a guestfwd channel needs an IPv4 address and a port, at /domain/${path}`);
  else
    command.json("-netdev", {
      type: "user",
      id: channel.alias,
      guestfwd: [{ str: `tcp:${address}:${port}-chardev:${chardev}` }],
    });
}

export function addConsole(command: Command, device: Console, path: string): void {
  if (isSerialConsole(device)) return;
  const models = { virtio: "virtconsole", sclp: "sclpconsole", sclplm: "sclplmconsole" };
  const model = choose(models, device.target.type, `${path}/target/@type`);
  const chardev = addBackend(command, device, path);
  command.device(model, { ...placed(command, device, path), chardev });
}

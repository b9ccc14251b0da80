import {
  type Channel,
  type CharacterBackend,
  type Console,
  type Device,
  isSerialConsole,
  type Serial,
} from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { type LogFile, LogSource } from "@virtbus/protocol";
import { type Command, choose, type Options } from "../command.js";
import { placed } from "./placement.js";

export const CHANNEL_TYPES: readonly string[] = ["pty", "unix"];

export function chardevId({ alias }: Device): string {
  return `char${alias}`;
}

function transport(
  { plan }: Command,
  { type, source, protocol }: CharacterBackend,
  path: string,
): [string, Options] {
  const server = source?.mode === "bind" ? { server: true, wait: false } : {};
  switch (type) {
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
function addBackend(command: Command, device: CharacterBackend & Device, path: string): string {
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
  const [backend, options] = transport(command, device, path);
  command.list("-chardev", backend, {
    id,
    ...options,
    logfile,
    logappend: logfile === undefined ? undefined : true,
  });
  return id;
}

export function addSerial(command: Command, serial: Serial, path: string): void {
  const { type, model, port } = serial.target;
  if (type !== "isa-serial") unsupported(`${path}/target/@type`, type);
  if (model !== "isa-serial") unsupported(`${path}/target/model/@name`, model);
  const chardev = addBackend(command, serial, path);
  command.device(model, { ...placed(command, serial, path), chardev, index: port });
}

export function addChannel(command: Command, channel: Channel, path: string): void {
  if (channel.target.type !== "virtio") unsupported(`${path}/target/@type`, channel.target.type);
  const chardev = addBackend(command, channel, path);
  command.device("virtserialport", { ...placed(command, channel, path), chardev, name: channel.target.name });
}

export function addConsole(command: Command, device: Console, path: string): void {
  if (isSerialConsole(device)) return;
  if (device.target.type !== "virtio") unsupported(`${path}/target/@type`, device.target.type);
  const chardev = addBackend(command, device, path);
  command.device("virtconsole", { ...placed(command, device, path), chardev });
}

import { virtError } from "@virtbus/protocol";
import { implied } from "../../xml/document.js";
import { oneOf, onOff, string, uint, yesNo } from "../../xml/scalars.js";
import {
  attribute,
  element,
  fallback,
  leaf,
  optional,
  refine,
  type Shape,
  type Value,
} from "../../xml/schema.js";
import { ofMachines } from "../container.js";
import { placement } from "./address.js";

// biome-ignore format: a plain list
const backendType = oneOf(
  "pty", "file", "unix", "tcp", "null", "udp", "dev", "pipe", "stdio", "vc", "spicevmc", "spiceport", "qemu-vdagent", "dbus",
  "nmdm",
);

/** The host's end of a serial port, console or channel. */
export const backend = {
  type: fallback(attribute(backendType), "pty"),
  source: optional(
    element("source", {
      mode: optional(attribute(oneOf("bind", "connect"))),
      path: optional(attribute(string)),
      host: optional(attribute(string)),
      service: optional(attribute(string)),
      channel: ofMachines(attribute(string)),
      append: optional(attribute(onOff)),
      reconnect: ofMachines(
        element("reconnect", { enabled: attribute(yesNo), timeout: optional(attribute(uint)) }),
      ),
      clipboard: ofMachines(leaf("clipboard", yesNo, "copypaste")),
      mouse: ofMachines(leaf("mouse", oneOf("client", "server"), "mode")),
    }),
  ),
  /** UDP has one source to bind and one to connect to. */
  secondSource: ofMachines(
    element("source", {
      mode: optional(attribute(oneOf("bind", "connect"))),
      host: optional(attribute(string)),
      service: optional(attribute(string)),
    }),
  ),
  protocol: optional(leaf("protocol", oneOf("raw", "telnet", "telnets", "tls"), "type")),
  log: optional(element("log", { file: attribute(string), append: optional(attribute(onOff)) })),
};

export type CharacterBackend = Omit<Shape<typeof backend>, "unmodelled">;

export function completeBackend<T extends CharacterBackend>(device: T, path: string): T {
  const { type, source } = device;
  const lacks = (what: string): never => {
    throw virtError("XML_ERROR", `Missing source ${what} attribute for char device, at ${path}`);
  };
  if (type === "file" && !source?.path) lacks("path");
  if (type === "tcp" && !source?.host) lacks("host");
  if (type === "tcp" && !source?.service) lacks("service");
  if (type === "tcp")
    return { ...device, source: { mode: "connect", ...source }, protocol: device.protocol ?? "raw" };
  if (type !== "unix") return device;
  // A socket without a path gets one for each run.
  if (!source?.path) return { ...device, source: source?.unmodelled && source };
  return { ...device, source: { mode: "connect", ...source } };
}

export const serial = refine(
  element("serial", {
    ...backend,
    target: implied(
      element("target", {
        type: optional(attribute(string)),
        port: optional(attribute(uint)),
        model: optional(leaf("model", string, "name")),
      }),
    ),
    ...placement,
  }),
  completeBackend,
);

export const guestConsole = refine(
  element("console", {
    ...backend,
    /** An old copy of the source's path, which clients still read. */
    tty: optional(attribute(string)),
    target: implied(
      element("target", { type: optional(attribute(string)), port: optional(attribute(uint)) }),
    ),
    ...placement,
  }),
  completeBackend,
);

export const parallel = refine(
  element("parallel", {
    ...backend,
    target: implied(element("target", { port: optional(attribute(uint)) })),
    ...placement,
  }),
  completeBackend,
);

export const channel = refine(
  element("channel", {
    ...backend,
    target: implied(
      element("target", {
        type: fallback(attribute(oneOf("virtio", "guestfwd", "xen")), "virtio"),
        name: optional(attribute(string)),
        /** For guestfwd: where the guest connects to. */
        address: ofMachines(attribute(string)),
        port: ofMachines(attribute(uint)),
        state: optional(attribute(oneOf("connected", "disconnected"))),
      }),
    ),
    ...placement,
  }),
  completeBackend,
);

export type Serial = Value<typeof serial>;
export type Parallel = Value<typeof parallel>;
export type Console = Value<typeof guestConsole>;
export type Channel = Value<typeof channel>;

export const AGENT_CHANNEL = "org.qemu.guest_agent.0";

export function isSerialConsole({ target }: Console): boolean {
  return (target.type ?? "serial") === "serial";
}

/** The first console of a virtual machine is its first serial port under another name. Each implies the other. */
export function mirrorSerialConsole({ serials, consoles }: { serials: Serial[]; consoles: Console[] }): void {
  if (consoles.slice(1).some(isSerialConsole)) {
    throw virtError("CONFIG_UNSUPPORTED", "Only the first console can be a serial port");
  }
  const given = consoles[0] && isSerialConsole(consoles[0]) ? consoles.shift() : undefined;
  if (given && serials.length === 0) {
    const { type, source, secondSource, protocol, log, alias } = given;
    serials.push({ type, source, secondSource, protocol, log, alias, target: {} });
  }
  if (!serials[0]) return;
  const { type, source, secondSource, protocol, log, alias, target } = serials[0];
  consoles.unshift({
    ...structuredClone({ type, source, secondSource, protocol, log, alias }),
    tty: type === "pty" ? source?.path : undefined,
    target: { type: "serial", port: target.port ?? 0, unmodelled: given?.target.unmodelled },
    unmodelled: given?.unmodelled,
  });
}

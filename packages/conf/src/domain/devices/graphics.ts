import { virtError } from "@virtbus/protocol";
import { int, oneOf, onOff, string, yesNo } from "../../xml/scalars.js";
import { attribute, element, leaf, many, optional, refine, type Value } from "../../xml/schema.js";

const listen = element("listen", {
  type: attribute(oneOf("address", "network", "socket", "none")),
  address: optional(attribute(string)),
  socket: optional(attribute(string)),
});

const declared = element("graphics", {
  type: attribute(oneOf("vnc", "spice", "sdl", "rdp", "desktop", "egl-headless", "dbus")),
  /** `socket` and `listen` are the old spelling of the first <listen> child, and always repeat it. */
  socket: optional(attribute(string)),
  port: optional(attribute(int)),
  tlsPort: optional(attribute(int)),
  autoport: optional(attribute(yesNo)),
  websocket: optional(attribute(int)),
  listen: optional(attribute(string)),
  keymap: optional(attribute(string)),
  sharePolicy: optional(attribute(oneOf("allow-exclusive", "force-shared", "ignore"))),
  defaultMode: optional(attribute(oneOf("any", "secure", "insecure"))),
  passwd: optional(attribute(string)),
  passwdValidTo: optional(attribute(string)),
  /** What becomes of clients when the password changes. */
  connected: optional(attribute(oneOf("keep", "disconnect", "fail"))),
  listens: many(listen),
  image: optional(leaf("image", oneOf("auto_glz", "auto_lz", "quic", "glz", "lz", "off"), "compression")),
  jpeg: optional(leaf("jpeg", oneOf("auto", "never", "always"), "compression")),
  zlib: optional(leaf("zlib", oneOf("auto", "never", "always"), "compression")),
  playback: optional(leaf("playback", onOff, "compression")),
  streaming: optional(leaf("streaming", oneOf("filter", "all", "off"), "mode")),
  mouse: optional(leaf("mouse", oneOf("client", "server"), "mode")),
  clipboard: optional(leaf("clipboard", yesNo, "copypaste")),
  fileTransfer: optional(leaf("filetransfer", yesNo, "enable")),
  gl: optional(
    element("gl", { enable: optional(attribute(yesNo)), rendernode: optional(attribute(string)) }),
  ),
});

export type Graphics = Value<typeof declared>;

/** Unlike VNC, it shows no port until it has one, and listens nowhere unless it is given a port. */
function completeSpice(given: Graphics): Graphics {
  const { port, tlsPort, autoport = port === -1 && tlsPort === -1, listens } = given;
  const [first, ...others] = listens;
  const type = first?.type === "address" && !port && !tlsPort && !autoport ? "none" : first?.type;
  const ports = {
    port: port === -1 && autoport ? undefined : port,
    tlsPort: autoport ? undefined : tlsPort,
    autoport,
  };
  if (type === "address" || type === "network") return { ...given, ...ports };
  const without = { ...given, socket: undefined, port: undefined, tlsPort: undefined, autoport: undefined };
  return type === "none" ? { ...without, listen: undefined, listens: [{ type }, ...others] } : without;
}

export const graphics = refine(declared, (given): Graphics => {
  if (given.type !== "vnc" && given.type !== "spice") return given;
  if (given.passwdValidTo !== undefined && Number.isNaN(passwordExpiry(given))) {
    throw virtError(
      "XML_ERROR",
      `cannot parse password validity time '${given.passwdValidTo}', expect YYYY-MM-DDTHH:MM:SS`,
    );
  }
  const [first = { type: given.socket ? "socket" : "address" }, ...others] = given.listens;
  if (first.type === "address") first.address ??= given.listen || undefined;
  if (first.type === "socket") first.socket ??= given.socket;
  if (given.listen && first.type === "address" && given.listen !== first.address) {
    const both = `'${given.listen}' must match 'address' attribute of first listen element (found '${first.address}')`;
    throw virtError("CONFIG_UNSUPPORTED", `graphics 'listen' attribute ${both}`);
  }
  const common = { ...given, listen: first.address, socket: first.socket, listens: [first, ...others] };
  if (given.type === "spice") return completeSpice(common);
  if (first.type === "socket" || first.type === "none")
    return { ...common, port: undefined, autoport: undefined };
  const port = given.port ?? -1;
  return { ...common, port, autoport: port <= 0 || (given.autoport ?? false) };
});

/** In seconds since 1970. The attribute is in UTC. */
export function passwordExpiry({ passwdValidTo }: Graphics): number | undefined {
  if (passwdValidTo === undefined) return undefined;
  return /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d$/.test(passwdValidTo)
    ? Date.parse(`${passwdValidTo}Z`) / 1000
    : Number.NaN;
}

/** With websocket='-1', that port is this far below the VNC port. */
export const WEBSOCKET_OFFSET = 200;

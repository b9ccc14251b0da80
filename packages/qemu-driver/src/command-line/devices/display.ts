import { isIPv6 } from "node:net";
import { basename, dirname, join } from "node:path";
import type { Graphics, Video } from "@virtbus/conf";
import { isPc } from "@virtbus/conf";
import { refuseAny, unsupported } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import { type Command, choose, type Properties } from "../command.js";
import { DISPLAY_FOLDER } from "../live-names.js";
import { placed } from "./placement.js";
import { audioId } from "./sound.js";
import { virtioDevice, virtioProperties } from "./virtio.js";

const FIRST_VNC_PORT = 5900;
const LAST_PORT = 65535;

/** QEMU makes it itself, which in the run's folder it must be let do. */
function socketPath({ plan }: Command, { listens }: Graphics): string {
  const socket = listens[0]?.socket ?? "";
  const folder = dirname(socket);
  if (folder !== join(plan.directory, DISPLAY_FOLDER)) return socket;
  return `${plan.wiring.file({ path: folder, access: "write", what: "folder" })}/${basename(socket)}`;
}

function vncAddress(command: Command, display: Graphics, path: string): string {
  const { listens, port = -1, autoport } = display;
  const { type, address = "" } = listens[0] ?? { type: "none" };
  if (listens.length > 1) unsupported(`${path}/listen[2]`);
  if (type === "none") return "none";
  if (type === "socket") return `unix:${socketPath(command, display)}`;
  if (type !== "address") unsupported(`${path}/listen/@type`, type);
  if (!autoport && (port < FIRST_VNC_PORT || port > LAST_PORT)) {
    throw virtError("CONFIG_UNSUPPORTED", `vnc port must be in range [${FIRST_VNC_PORT},${LAST_PORT}]`);
  }
  return `${isIPv6(address) ? `[${address}]` : address}:${autoport ? 0 : port - FIRST_VNC_PORT}`;
}

function addVnc(command: Command, display: Graphics, path: string): void {
  const {
    image,
    jpeg,
    zlib,
    playback,
    streaming,
    mouse,
    clipboard,
    fileTransfer,
    gl,
    tlsPort,
    defaultMode,
    websocket,
  } = display;
  refuseAny(path, {
    image,
    jpeg,
    zlib,
    playback,
    streaming,
    mouse,
    clipboard,
    filetransfer: fileTransfer,
    gl,
    "@tlsPort": tlsPort,
    "@defaultMode": defaultMode,
  });
  command.list("-vnc", vncAddress(command, display, path), {
    // QEMU takes the first free port itself, so no two starts can race for one.
    to: display.autoport ? LAST_PORT - FIRST_VNC_PORT : undefined,
    websocket: websocket === -1 ? true : websocket,
    // The password follows over the monitor. Until then nobody gets in.
    password: display.passwd === undefined ? undefined : true,
    share: display.sharePolicy,
    audiodev: audioId(command),
  });
}

function renderNode({ plan }: Command, { gl }: Graphics): string | undefined {
  return gl?.rendernode && plan.wiring.file({ path: gl.rendernode, access: "write", what: "render node" });
}

function addSpice(command: Command, display: Graphics, path: string): void {
  const { listens, port = 0, tlsPort = 0, defaultMode, passwd, mouse, gl } = display;
  const { type, address } = listens[0] ?? { type: "none" };
  refuseAny(path, {
    "listen[2]": listens[1],
    "@websocket": display.websocket,
    "@sharePolicy": display.sharePolicy,
  });
  if (tlsPort > 0 || defaultMode === "secure") unsupported(`${path}/@tlsPort`, tlsPort);
  if (type === "network") unsupported(`${path}/listen/@type`, type);
  const place =
    type === "socket"
      ? { unix: true, addr: socketPath(command, display) }
      : { port: Math.max(port, 0), addr: address };
  command.list("-spice", undefined, {
    ...place,
    // With a password, nobody gets in until it has followed over the monitor.
    "disable-ticketing": passwd === undefined ? true : undefined,
    ...{
      "image-compression": display.image,
      "jpeg-wan-compression": display.jpeg,
      "zlib-glz-wan-compression": display.zlib,
    },
    ...{
      "playback-compression": display.playback,
      "streaming-video": display.streaming,
      "agent-mouse": mouse && mouse === "client",
    },
    "disable-copy-paste": display.clipboard === false || undefined,
    "disable-agent-file-xfer": display.fileTransfer === false || undefined,
    ...(gl?.enable && { gl: true, rendernode: renderNode(command, display) }),
    "seamless-migration": true,
  });
}

function addHeadless(command: Command, display: Graphics): void {
  command.list("-display", "egl-headless", { rendernode: renderNode(command, display) });
}

const DISPLAYS = { vnc: addVnc, spice: addSpice, "egl-headless": addHeadless };

export const GRAPHICS_TYPES: readonly string[] = Object.keys(DISPLAYS);

export function addGraphics(command: Command, display: Graphics, path: string): void {
  const add = choose<typeof addVnc>(DISPLAYS, display.type, `${path}/@type`);
  if (display !== command.plan.definition.devices.graphics.find(({ type }) => type === display.type))
    unsupported(path);
  add(command, display, path);
  if (display.keymap) command.add("-k", display.keymap);
}

/** `primary` is the card that a PC boots on, which must also be a VGA. */
type Card = (
  model: Video["model"],
  primary: boolean,
  video: Video,
) => [driver: string, properties: Properties];

const mib = (kib: number | undefined): number | undefined => kib && Math.ceil(kib / 1024);
const bytes = (kib: number | undefined): number | undefined => kib && kib * 1024;

const CARDS: Record<string, Card> = {
  vga: ({ vram }) => ["VGA", { vgamem_mb: mib(vram) }],
  cirrus: () => ["cirrus-vga", {}],
  vmvga: ({ vram }) => ["vmware-svga", { vgamem_mb: mib(vram) }],
  qxl: ({ ram, vram, vram64, vgamem, heads }, primary) => [
    primary ? "qxl-vga" : "qxl",
    {
      ram_size: bytes(ram),
      vram_size: bytes(vram),
      vram64_size_mb: mib(vram64),
      vgamem_mb: mib(vgamem),
      max_outputs: heads,
    },
  ],
  virtio: ({ heads, acceleration }, primary, video) => {
    const gl = acceleration?.accel3d ? "-gl" : "";
    return [
      primary ? `virtio-vga${gl}` : virtioDevice(`virtio-gpu${gl}`, video, undefined, ""),
      { max_outputs: heads },
    ];
  },
  bochs: ({ vram }) => ["bochs-display", { vgamem: bytes(vram) }],
  ramfb: () => ["ramfb", {}],
};

export const VIDEO_MODELS: readonly string[] = [...Object.keys(CARDS), "none"];

export function addVideo(command: Command, video: Video, path: string): void {
  const { model } = video;
  if (model.type === "none") return;
  const [driver, properties] = choose(CARDS, model.type, `${path}/model/@type`)(
    model,
    isPc(command.chipset) && (model.primary ?? false),
    video,
  );
  if (video.driver?.name === "vhostuser") unsupported(`${path}/driver/@name`, video.driver.name);
  if (model.acceleration?.accel2d || (model.acceleration?.accel3d && model.type !== "virtio"))
    unsupported(`${path}/model/acceleration`);
  command.device(driver, {
    ...placed(command, video, path),
    ...properties,
    ...virtioProperties(video.driver),
    xres: model.resolution?.x,
    yres: model.resolution?.y,
  });
}

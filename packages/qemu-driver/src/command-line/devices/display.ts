import { isIPv6 } from "node:net";
import { basename, dirname, join } from "node:path";
import type { Graphics, Video } from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import { type Command, choose, type Properties } from "../command.js";
import { DISPLAY_FOLDER } from "../live-names.js";
import { placed } from "./placement.js";

const FIRST_VNC_PORT = 5900;
const LAST_PORT = 65535;

function vncAddress({ plan }: Command, { listens, port = -1, autoport }: Graphics, path: string): string {
  const { type, address = "", socket = "" } = listens[0] ?? { type: "none" };
  if (listens.length > 1) unsupported(`${path}/listen[2]`);
  if (type === "none") return "none";
  if (type === "socket") {
    const folder = dirname(socket);
    if (folder !== join(plan.directory, DISPLAY_FOLDER)) return `unix:${socket}`;
    return `unix:${plan.wiring.file({ path: folder, access: "write", what: "folder" })}/${basename(socket)}`;
  }
  if (type !== "address") unsupported(`${path}/listen/@type`, type);
  if (!autoport && (port < FIRST_VNC_PORT || port > LAST_PORT)) {
    throw virtError("CONFIG_UNSUPPORTED", `vnc port must be in range [${FIRST_VNC_PORT},${LAST_PORT}]`);
  }
  return `${isIPv6(address) ? `[${address}]` : address}:${autoport ? 0 : port - FIRST_VNC_PORT}`;
}

export function addGraphics(command: Command, display: Graphics, path: string): void {
  if (display.type !== "vnc") unsupported(`${path}/@type`, display.type);
  if (display !== command.plan.definition.devices.graphics[0]) unsupported(path);
  command.list("-vnc", vncAddress(command, display, path), {
    // QEMU takes the first free port itself, so no two starts can race for one.
    to: display.autoport ? LAST_PORT - FIRST_VNC_PORT : undefined,
    // The password follows over the monitor. Until then nobody gets in.
    password: display.passwd === undefined ? undefined : true,
    share: display.sharePolicy,
    audiodev: `audio${command.plan.definition.devices.audios[0]?.id}`,
  });
  if (display.keymap) command.add("-k", display.keymap);
}

type Card = (model: Video["model"], primary: boolean) => [driver: string, properties: Properties];

const mib = (kib: number | undefined): number | undefined => kib && Math.ceil(kib / 1024);
const bytes = (kib: number | undefined): number | undefined => kib && kib * 1024;

const CARDS: Record<string, Card> = {
  vga: ({ vram }) => ["VGA", { vgamem_mb: mib(vram) }],
  cirrus: () => ["cirrus-vga", {}],
  vmvga: ({ vram }) => ["vmware-svga", { vgamem_mb: mib(vram) }],
  qxl: ({ ram, vram, vgamem, heads }, primary) => [
    primary ? "qxl-vga" : "qxl",
    { ram_size: bytes(ram), vram_size: bytes(vram), vgamem_mb: mib(vgamem), max_outputs: heads },
  ],
  virtio: ({ heads }, primary) => [primary ? "virtio-vga" : "virtio-gpu-pci", { max_outputs: heads }],
  bochs: ({ vram }) => ["bochs-display", { vgamem: bytes(vram) }],
  ramfb: () => ["ramfb", {}],
};

export const VIDEO_MODELS: readonly string[] = [...Object.keys(CARDS), "none"];

export function addVideo(command: Command, video: Video, path: string): void {
  const { model } = video;
  if (model.type === "none") return;
  const [driver, properties] = choose(
    CARDS,
    model.type,
    `${path}/model/@type`,
  )(model, model.primary ?? false);
  command.device(driver, { ...placed(command, video, path), ...properties });
}

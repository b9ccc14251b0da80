import type { Devices, Sound } from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";
import type { Properties } from "../command.js";
import { type Command, choose } from "../command.js";
import { placed } from "./placement.js";

const CARDS = {
  ich6: "intel-hda",
  ich9: "ich9-intel-hda",
  ac97: "AC97",
  es1370: "ES1370",
  sb16: "sb16",
  usb: "usb-audio",
};
const BACKENDS = {
  none: "none",
  spice: "spice",
  file: "wav",
  alsa: "alsa",
  oss: "oss",
  pulseaudio: "pa",
  pipewire: "pipewire",
  jack: "jack",
};

/** The backend with this id, or else the first. */
export function audioId({ plan }: Command, wanted?: number): string {
  const audio = plan.definition.devices.audios.find(({ id }) => (wanted ?? id) === id);
  if (!audio) throw virtError("CONFIG_UNSUPPORTED", `no audio device with ID ${wanted}`);
  return `audio${audio.id}`;
}

function stream(given: Devices["audios"][number]["input"]): Properties | undefined {
  return (
    given && {
      "mixing-engine": given.mixingEngine,
      "fixed-settings": given.fixedSettings,
      dev: given.dev,
      name: given.name,
    }
  );
}

export function addAudio(
  command: Command,
  { id, type, path: file, serverName, input, output }: Devices["audios"][number],
  path: string,
): void {
  const target =
    file && command.plan.wiring.file({ path: file, access: "write", what: "audio file", create: true });
  command.json("-audiodev", {
    id: `audio${id}`,
    driver: choose(BACKENDS, type, `${path}/@type`),
    path: target,
    server: serverName,
    in: stream(input),
    out: stream(output),
  });
}

export function addSound(command: Command, sound: Sound, path: string): void {
  const { model, codecs, alias } = sound;
  // The machine has the speaker.
  if (model === "pcspk") return;
  const [driver, audiodev] = [choose(CARDS, model, `${path}/@model`), audioId(command, sound.audio)];
  const hasCodecs = driver.endsWith("hda");
  command.device(driver, { ...placed(command, sound, path), audiodev: hasCodecs ? undefined : audiodev });
  for (const [cad, { type }] of (!hasCodecs
    ? []
    : codecs.length > 0
      ? codecs
      : [{ type: "duplex" }]
  ).entries())
    command.device(`hda-${type}`, { id: `${alias}-codec${cad}`, bus: `${alias}.0`, cad, audiodev });
}

// biome-ignore lint/style/noRestrictedImports: only the system's firmware descriptors
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import * as v from "valibot";

/** A file in the second takes the place of its namesake in the first. */
const FOLDERS = ["/usr/share/qemu/firmware", "/etc/qemu/firmware"];

const File = v.object({ filename: v.string(), format: v.literal("raw") });

/** As QEMU's firmware.json describes it, for the kinds that live in flash. */
const Descriptor = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({
    "interface-types": v.array(v.string()),
    mapping: v.object({ device: v.literal("flash"), executable: File, "nvram-template": v.optional(File) }),
    targets: v.array(v.object({ architecture: v.string(), machines: v.array(v.string()) })),
    features: v.array(v.string()),
  }),
);

export interface Firmware {
  code: string;
  /** Missing for one that keeps no variables. */
  template: string | undefined;
  features: string[];
  fits(arch: string, machine: string): boolean;
}

function matches(glob: string, name: string): boolean {
  return new RegExp(`^${glob.replace(/[^\w*-]/g, "\\$&").replaceAll("*", ".*")}$`).test(name);
}

/** The host's UEFI firmware, the preferred first. */
export async function installedFirmware(): Promise<Firmware[]> {
  const files = new Map<string, string>();
  for (const folder of FOLDERS) {
    for (const name of await readdir(folder).catch(() => []))
      if (name.endsWith(".json")) files.set(name, join(folder, name));
  }
  const texts = await Promise.all(
    [...files.keys()].sort().map((name) => readFile(files.get(name) ?? "", "utf8").catch(() => "")),
  );
  return texts.flatMap((text) => {
    const { success, output } = v.safeParse(Descriptor, text);
    if (!success || !output["interface-types"].includes("uefi")) return [];
    const { mapping, targets, features } = output;
    return {
      ...{ code: mapping.executable.filename, template: mapping["nvram-template"]?.filename, features },
      fits: (arch: string, machine: string) =>
        targets.some(
          ({ architecture, machines }) =>
            architecture === arch && machines.some((glob) => matches(glob, machine)),
        ),
    };
  });
}

import { run } from "@virtbus/host";
import { messageOf, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { linkOf, virtualFunctions } from "../pci-function.js";
import type { Folder } from "../sysfs.js";

const NO_MAC = "00:00:00:00:00:00";
/** For the cards that cannot be told to forget an address. */
const UNUSED_MAC = "02:00:00:00:00:00";

/** What a network card imposes on one of its virtual functions. VLAN 0 is none. */
export const FunctionSettings = v.object({
  mac: v.string(),
  vlan: v.number(),
  qos: v.optional(v.number()),
  protocol: v.optional(v.string()),
});
export type FunctionSettings = v.InferOutput<typeof FunctionSettings>;

const Tag = v.object({
  vlan: v.optional(v.number(), 0),
  qos: v.optional(v.number()),
  protocol: v.optional(v.string()),
});
const Report = v.array(
  v.object({
    vfinfo_list: v.optional(
      v.array(
        v.object({
          vf: v.number(),
          address: v.string(),
          ...Tag.entries,
          vlan_list: v.optional(v.array(Tag)),
        }),
      ),
    ),
  }),
);

/** Found anew each time, because a link can be renamed. */
function placeOf(device: Folder): { card: string; index: number } {
  const parent = device.follow("physfn");
  const card = parent && linkOf(parent);
  if (parent && card)
    return { card, index: virtualFunctions(parent).findIndex(({ name }) => name === device.name) };
  throw virtError(
    "CONFIG_UNSUPPORTED",
    `Interface type hostdev is currently supported on SR-IOV Virtual Functions only: ${device.name} is not one of a network card`,
  );
}

export async function settingsOf(device: Folder): Promise<FunctionSettings> {
  const { card, index } = placeOf(device);
  const [link] = v.parse(Report, JSON.parse(await run("ip", ["-json", "link", "show", "dev", card])));
  const found = link?.vfinfo_list?.find(({ vf }) => vf === index);
  if (!found)
    throw virtError(
      "OPERATION_FAILED",
      `the driver of ${card} reports nothing of its virtual function ${index}`,
    );
  const { vlan, qos, protocol } = found.vlan_list?.[0] ?? found;
  return { mac: found.address, vlan, qos, protocol };
}

/** Changes only what differs, since not every card takes every setting. */
export async function applySettings(device: Folder, wanted: FunctionSettings): Promise<void> {
  const { card, index } = placeOf(device);
  const present = await settingsOf(device);
  const set = (...words: (string | number)[]): Promise<string> =>
    run("ip", ["link", "set", "dev", card, "vf", index, ...words].map(String)).catch((error: unknown) => {
      throw virtError(
        "OPERATION_FAILED",
        `Cannot set ${words.join(" ")} on virtual function ${index} of ${card}: ${messageOf(error)}`,
      );
    });
  const { mac, vlan, qos, protocol } = wanted;
  if (vlan !== present.vlan || qos !== present.qos || protocol !== present.protocol)
    await set("vlan", vlan, ...(qos ? ["qos", qos] : []), ...(protocol ? ["proto", protocol] : []));
  if (mac === present.mac) return;
  await set("mac", mac).catch((error: unknown) =>
    mac === NO_MAC ? set("mac", UNUSED_MAC) : Promise.reject(error),
  );
}

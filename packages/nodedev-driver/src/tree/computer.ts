import type { NodeDevice } from "@virtbus/conf";
import type { Folder } from "../sysfs.js";

export const COMPUTER = "computer";

const NO_UUID = "00000000-0000-0000-0000-000000000000";

/** The tree's root, from the firmware's tables. */
export function computer(root: Folder): NodeDevice {
  const dmi = root.at("sys/class/dmi/id");
  return {
    name: COMPUTER,
    capability: {
      type: "system",
      product: dmi.text("product_name"),
      hardware: {
        vendor: dmi.text("sys_vendor"),
        version: dmi.text("product_version"),
        serial: dmi.text("product_serial"),
        uuid: dmi.text("product_uuid")?.toLowerCase() ?? NO_UUID,
      },
      firmware: {
        vendor: dmi.text("bios_vendor"),
        version: dmi.text("bios_version"),
        release_date: dmi.text("bios_date"),
      },
    },
  };
}

import type { NumberedName } from "@virtbus/conf";
import type { Folder } from "../sysfs.js";

const PLACES = ["usr/share/misc", "usr/share/hwdata"];

const lists = new Map<string, string>();

function listOf(root: Folder, bus: string): string {
  const key = root.at(bus).path;
  const list =
    lists.get(key) ??
    PLACES.map((place) => root.bytes(`${place}/${bus}.ids`))
      .find(Boolean)
      ?.toString();
  if (list) lists.set(key, list);
  return list ?? "";
}

/** Looks a device up in pci.ids or usb.ids, where a vendor's line is followed by those of its products, indented. */
export function hardwareNames(
  root: Folder,
  bus: "pci" | "usb",
  vendor = 0,
  product = 0,
): Record<"vendor" | "product", NumberedName> {
  const digits = (id: number): string => id.toString(16).padStart(4, "0");
  const [, name, products = ""] =
    listOf(root, bus).match(new RegExp(`^${digits(vendor)}  (.*)\n((?:[\t#].*\n)*)`, "m")) ?? [];
  return {
    vendor: { id: vendor, name },
    product: { id: product, name: products.match(new RegExp(`^\t${digits(product)}  (.*)`, "m"))?.[1] },
  };
}

// biome-ignore lint/style/noRestrictedImports: only /dev/vfio
import { closeSync, openSync } from "node:fs";
import { hasCode, run } from "@virtbus/host";
import { messageOf, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { bridgeKind, iommuGroup } from "../pci-function.js";
import type { Folder } from "../sysfs.js";

const VFIO = "vfio-pci";
/** These do no DMA, so VFIO puts up with them in a group. */
const HARMLESS_DRIVERS = ["pci-stub", "pcieport"];

/** A function's driver, and the only one that it may have, if it is so restricted. */
export const Binding = v.object({ driver: v.optional(v.string()), override: v.optional(v.string()) });
export type Binding = v.InferOutput<typeof Binding>;

export function bindingOf(device: Folder): Binding {
  const override = device.text("driver_override");
  return { driver: device.driver, override: override === "(null)" ? undefined : override };
}

/** Some cards have a variant of the driver, such as mlx5_vfio_pci. */
export function isDetached(device: Folder): boolean {
  return /(^|_)vfio[-_]pci$/.test(device.driver ?? "");
}

/** Whether it would keep VFIO from giving out its group. */
export function isDrivenByHost(device: Folder): boolean {
  const { driver } = device;
  return (
    driver !== undefined && !isDetached(device) && !HARMLESS_DRIVERS.includes(driver) && !bridgeKind(device)
  );
}

export function groupNode(root: Folder, group: number): string {
  return root.at("dev/vfio", String(group)).path;
}

/** Whether any process has the function's group, which only one can. The kernel would not let go of it until that ends. */
export function isOpen(root: Folder, device: Folder): boolean {
  const group = iommuGroup(device);
  try {
    if (group) closeSync(openSync(groupNode(root, group.number), "r"));
    return false;
  } catch (error) {
    return hasCode(error, "EBUSY");
  }
}

/** Refuses a function that no guest could be given. */
export function requireAssignable(device: Folder): { number: number; members: Folder[] } {
  if (bridgeKind(device))
    throw virtError(
      "INTERNAL_ERROR",
      `Non-endpoint PCI devices cannot be assigned to guests: ${device.name} is a bridge`,
    );
  const group = iommuGroup(device);
  if (group) return group;
  throw virtError(
    "CONFIG_UNSUPPORTED",
    `host doesn't support passthrough of host PCI devices: ${device.name} is in no IOMMU group. Enable the IOMMU in the firmware, and on Intel with intel_iommu=on`,
  );
}

async function rebind(
  root: Folder,
  device: Folder,
  override: string | undefined,
  probe: boolean,
): Promise<void> {
  await device.write("driver_override", override ?? "");
  if (device.driver) await device.write("driver/unbind", device.name);
  if (probe) await root.write("sys/bus/pci/drivers_probe", device.name);
}

/** Takes a function from the host's driver. If that fails, `restore` puts it right. */
export async function detach(root: Folder, device: Folder): Promise<void> {
  if (isDetached(device)) return;
  if (!root.has(`sys/bus/pci/drivers/${VFIO}`)) {
    await run("modprobe", [VFIO]).catch((error: unknown) => {
      throw virtError("OPERATION_FAILED", `Failed to load PCI stub module ${VFIO}: ${messageOf(error)}`);
    });
  }
  await rebind(root, device, VFIO, true);
  if (!isDetached(device))
    throw virtError(
      "OPERATION_FAILED",
      `${VFIO} did not take PCI device ${device.name}. The kernel's log says why`,
    );
}

/** Puts a function back as it was, from any point of a `detach`. One that another driver has by now stays with that. */
export async function restore(root: Folder, device: Folder, { driver, override }: Binding): Promise<void> {
  if (device.driver && !isDetached(device)) return device.write("driver_override", override ?? "");
  // By name, since a probe could choose another among several that fit.
  const loaded = driver !== undefined && root.has(`sys/bus/pci/drivers/${driver}`);
  await rebind(root, device, loaded ? driver : override, driver !== undefined);
  await device.write("driver_override", override ?? "");
}

/** Leaves it to the kernel to find the function's driver. */
export async function reattach(root: Folder, device: Folder): Promise<void> {
  if (!device.driver || isDetached(device) || device.driver === "pci-stub")
    await rebind(root, device, undefined, true);
}

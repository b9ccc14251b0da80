import type { Logger } from "@virtbus/bus";
import { nodeDeviceXml } from "@virtbus/conf";
import { Rollback } from "@virtbus/host";
import {
  either,
  type Handlers,
  matchesGroups,
  NodeDeviceListFlag,
  type NodeDevices,
  virtError,
} from "@virtbus/protocol";
import type { Claims } from "./passthrough/claims.js";
import { bindingOf, detach, isDetached, reattach, requireAssignable, restore } from "./passthrough/vfio.js";
import type { Folder } from "./sysfs.js";
import { worldWideNames } from "./tree/storage.js";
import type { DeviceTree, TreeEntry } from "./tree/tree.js";

const { ACTIVE, INACTIVE } = NodeDeviceListFlag;
/** Each is named after its capability. */
const CAPABILITY_FLAGS = new Map<string, number>(Object.entries(NodeDeviceListFlag));

function matches({ capabilities }: TreeEntry, flags: number): boolean {
  const own = capabilities.reduce((bits, name) => bits | (CAPABILITY_FLAGS.get(name.toUpperCase()) ?? 0), 0);
  return matchesGroups(flags, [[~(ACTIVE | INACTIVE), own], either(true, ACTIVE, INACTIVE)]);
}

export function nodeDeviceHandlers(
  root: Folder,
  tree: DeviceTree,
  claims: Claims,
  log: Logger,
): Handlers<typeof NodeDevices, unknown> {
  const having = (capability: string | undefined): string[] =>
    tree
      .all()
      .filter(({ capabilities }) => capability === undefined || capabilities.includes(capability))
      .map(({ name }) => name);

  /** Hardware is there without being defined or started, which libvirt counts as all three. */
  const always = ({ name }: { name: string }): { value: boolean } => ({
    value: tree.get(name) !== undefined,
  });

  function changePci(name: string, change: (device: Folder) => Promise<void>): Promise<void> {
    const { source } = tree.get(name);
    if (source?.kind.type !== "pci") throw virtError("INVALID_ARG", `device ${name} is not a PCI device`);
    return claims.exclusively(() => change(source.folder));
  }

  return {
    connectListAllNodeDevices({ needResults, flags }) {
      const found = tree.all().filter((entry) => matches(entry, flags));
      return { devices: needResults ? found.map(({ name }) => ({ name })) : [], count: found.length };
    },

    nodeNumOfDevices: ({ capability }) => ({ count: having(capability).length }),
    nodeListDevices: ({ capability, limit }) => ({ names: having(capability).slice(0, limit) }),
    nodeDeviceLookupByName: ({ name }) => ({ dev: { name: tree.get(name).name } }),

    nodeDeviceLookupSCSIHostByWWN({ wwnn, wwpn }) {
      const found = tree.all().find(({ source }) => {
        const names = source && worldWideNames(source.folder);
        return names?.wwnn === wwnn.toLowerCase() && names.wwpn === wwpn.toLowerCase();
      });
      if (!found)
        throw virtError("NO_NODE_DEVICE", `no SCSI host has the WWNN '${wwnn}' and the WWPN '${wwpn}'`);
      return { dev: { name: found.name } };
    },

    nodeDeviceGetXMLDesc: ({ name }) => ({ xml: nodeDeviceXml(tree.describe(tree.get(name))) }),
    nodeDeviceGetParent: ({ name }) => ({ text: tree.parentOf(tree.get(name)) }),
    nodeDeviceNumOfCaps: ({ name }) => ({ count: tree.get(name).capabilities.length }),
    nodeDeviceListCaps: ({ name, limit }) => ({ names: tree.get(name).capabilities.slice(0, limit) }),
    nodeDeviceIsActive: always,
    nodeDeviceIsPersistent: always,
    nodeDeviceGetAutostart: always,

    nodeDeviceDetachFlags: ({ name, driver = "vfio" }) =>
      changePci(name, async (device) => {
        if (driver !== "vfio" && driver !== "vfio-pci")
          throw virtError(
            "ARGUMENT_UNSUPPORTED",
            `unsupported driver name '${driver}'. Only 'vfio' is supported`,
          );
        requireAssignable(device);
        if (claims.list().some(({ id }) => id === `pci ${device.name}`)) claims.requireUnclaimed(device);
        if (isDetached(device)) return;
        claims.requireFunctionsIdle(device);
        const before = bindingOf(device);
        await using undo = new Rollback(log);
        undo.add(() => restore(root, device, before));
        await detach(root, device);
        undo.keep();
      }),

    nodeDeviceReAttach: ({ name }) =>
      changePci(name, (device) => {
        claims.requireIdle(device);
        return reattach(root, device);
      }),

    nodeDeviceReset: ({ name }) =>
      changePci(name, (device) => {
        claims.requireIdle(device);
        claims.requireFunctionsIdle(device);
        if (device.has("reset")) return device.write("reset", 1);
        throw virtError(
          "INTERNAL_ERROR",
          `Unable to reset PCI device ${device.name}: the kernel knows no way to reset it alone`,
        );
      }),
  };
}

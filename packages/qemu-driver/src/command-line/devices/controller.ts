import { type Controller, isUsbCompanion } from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { type Command, choose } from "../command.js";
import { controllerId, ioThread, isImplicit, placed } from "./placement.js";
import { addHub } from "./usb.js";
import { virtioDevice, virtioProperties } from "./virtio.js";

const USB_MODELS: Record<string, string> = {
  "qemu-xhci": "qemu-xhci",
  "nec-xhci": "nec-usb-xhci",
  ehci: "usb-ehci",
  "ich9-ehci1": "ich9-usb-ehci1",
  "ich9-uhci1": "ich9-usb-uhci1",
  "ich9-uhci2": "ich9-usb-uhci2",
  "ich9-uhci3": "ich9-usb-uhci3",
  "piix3-uhci": "piix3-usb-uhci",
  "piix4-uhci": "piix4-usb-uhci",
  "pci-ohci": "pci-ohci",
};

const SCSI_MODELS: Record<string, string> = {
  lsilogic: "lsi53c895a",
  lsisas1068: "mptsas1068",
  lsisas1078: "megasas",
  vmpvscsi: "pvscsi",
};

function addUsb(command: Command, controller: Controller, path: string): void {
  const { model, ports, index = 0, startPort } = controller;
  if (model === "none") return;
  const driver = choose(USB_MODELS, model, `${path}/@model`);
  const where = placed(command, controller, path);
  if (ports !== undefined && !driver.endsWith("xhci")) unsupported(`${path}/@ports`, ports);
  if (isUsbCompanion(controller)) {
    const firstport = startPort ?? (Number(driver.at(-1)) - 1) * 2;
    command.device(driver, {
      ...where,
      id: undefined,
      masterbus: `${controllerId(command, "usb", index)}.0`,
      firstport,
    });
  } else command.device(driver, { ...where, p2: ports, p3: ports });
}

export function addController(command: Command, controller: Controller, path: string): void {
  const { type, model, ports, target, deviceName, driver, vectors } = controller;
  const isVirtio = type === "virtio-serial" || (type === "scsi" && model?.startsWith("virtio"));
  if (driver && !isVirtio) unsupported(`${path}/driver`);
  if (vectors !== undefined && type !== "virtio-serial") unsupported(`${path}/@vectors`);
  if (target?.hotplug !== undefined && model !== "pcie-root-port") unsupported(`${path}/target/@hotplug`);
  if (isImplicit(command, controller)) return;
  const where = placed(command, controller, path);
  switch (type) {
    case "pci":
      if (!deviceName) unsupported(`${path}/@model`, model);
      command.device(deviceName, {
        ...where,
        port: target?.port,
        chassis: target?.chassis,
        chassis_nr: target?.chassisNr,
        bus_nr: target?.busNr,
        numa_node: target?.node,
        hotplug: target?.hotplug,
      });
      break;
    case "usb":
      addUsb(command, controller, path);
      break;
    case "sata":
      command.device("ahci", where);
      break;
    case "scsi":
      command.device(
        isVirtio
          ? virtioDevice("virtio-scsi", controller, model?.replace("-scsi", ""), `${path}/@model`)
          : choose(SCSI_MODELS, model, `${path}/@model`),
        {
          ...where,
          ...{
            num_queues: driver?.queues,
            cmd_per_lun: driver?.commandsPerUnit,
            max_sectors: driver?.maxSectors,
          },
          iothread: ioThread(command, driver?.ioThread, path),
          ...virtioProperties(driver),
        },
      );
      break;
    case "ccid":
      command.device("usb-ccid", where);
      break;
    case "fdc":
      command.device("isa-fdc", where);
      break;
    case "virtio-serial":
      command.device(virtioDevice("virtio-serial", controller, model, `${path}/@model`), {
        ...where,
        max_ports: ports,
        vectors,
        ...virtioProperties(driver),
      });
      break;
    default:
      unsupported(`${path}/@type`, type);
  }
}

/** What others plug into comes first: the PCI buses, and last what is itself on USB. */
export function addControllers(command: Command): void {
  const { controllers, hubs = [] } = command.plan.definition.devices;
  const addAll = (wanted: (type: Controller["type"]) => boolean): void =>
    command.each("controller", controllers, (_, controller, path) => {
      if (wanted(controller.type)) addController(command, controller, path);
    });
  addAll((type) => type === "pci");
  addAll((type) => type !== "pci" && type !== "ccid");
  command.each("hub", hubs, addHub);
  addAll((type) => type === "ccid");
}

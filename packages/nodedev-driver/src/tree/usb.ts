import { hardwareNames } from "./hardware-names.js";
import type { Kind } from "./kind.js";

export const usbDevice: Kind = {
  type: "usb_device",
  folder: "bus/usb/devices",
  name: (device) => (device.has("idVendor") ? ["usb", device.name] : undefined),
  describe(device, root) {
    const { vendor, product } = hardwareNames(
      root,
      "usb",
      device.number("idVendor", 16),
      device.number("idProduct", 16),
    );
    vendor.name ??= device.text("manufacturer");
    product.name ??= device.text("product");
    return {
      type: "usb_device",
      bus: device.number("busnum") ?? 0,
      device: device.number("devnum") ?? 0,
      vendor,
      product,
    };
  },
};

export const usbInterface: Kind = {
  type: "usb",
  folder: "bus/usb/devices",
  name: (device) => (device.has("bInterfaceNumber") ? ["usb", device.name] : undefined),
  describe(device) {
    const field = (name: string): number => device.number(`bInterface${name}`, 16) ?? 0;
    return {
      type: "usb",
      ...{
        number: field("Number"),
        class: field("Class"),
        subclass: field("SubClass"),
        protocol: field("Protocol"),
      },
      description: device.text("interface"),
    };
  },
};

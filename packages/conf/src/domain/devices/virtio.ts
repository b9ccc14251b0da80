import { onOff } from "../../xml/scalars.js";
import { attribute, element, optional, type Shape } from "../../xml/schema.js";
import { ofMachines } from "../container.js";

export const VIRTIO_MODELS = ["virtio", "virtio-transitional", "virtio-non-transitional"] as const;

/** What the <driver> of every virtio device may say. */
export const virtioOptions = {
  iommu: ofMachines(attribute(onOff)),
  ats: ofMachines(attribute(onOff)),
  packed: ofMachines(attribute(onOff)),
  pagePerQueue: ofMachines(attribute(onOff, "page_per_vq")),
};
export type VirtioOptions = Shape<typeof virtioOptions>;

/** For devices that move data: how guest and host tell each other of it. */
export const notifications = {
  ioEventFd: ofMachines(attribute(onOff, "ioeventfd")),
  eventIndex: ofMachines(attribute(onOff, "event_idx")),
};

export const virtioDriver = optional(element("driver", virtioOptions));

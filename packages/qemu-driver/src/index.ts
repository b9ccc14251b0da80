export { KVM_DEVICE, qemuAccount } from "./account.js";
export { installedFirmware } from "./firmware/descriptors.js";
export { hasIommu } from "./passthrough/support.js";
export * from "./service.js";

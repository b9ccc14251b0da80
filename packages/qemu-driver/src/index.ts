export { KVM_DEVICE, mayUseKvm, qemuAccount } from "./account.js";
export { installedFirmware } from "./firmware/descriptors.js";
export { completeBackingChain } from "./images/backing-chain.js";
export { hasIommu } from "./passthrough/support.js";
export * from "./service.js";

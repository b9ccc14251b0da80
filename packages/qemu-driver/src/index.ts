export { KVM_DEVICE, qemuAccount } from "./account.js";
export * from "./service.js";

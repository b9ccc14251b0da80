export { type LockSettings, startLockd } from "./service.js";

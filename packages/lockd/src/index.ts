export { startLockd } from "./service.js";

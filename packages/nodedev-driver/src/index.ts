export { startNodeDeviceDriver } from "./service.js";

export { startStorageDriver } from "./service.js";

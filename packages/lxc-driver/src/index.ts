export { startLxcDriver } from "./service.js";

export { startInterfaceDriver } from "./service.js";

export { droppingChains } from "./firewall/other-firewalls.js";
export { startNetworkDriver } from "./service.js";

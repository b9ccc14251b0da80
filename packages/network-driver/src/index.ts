export { isStockFilter } from "./filters/library.js";
export { droppingChains } from "./firewall/other-firewalls.js";
export { isStockNetwork } from "./networks/default-network.js";
export { startNetworkDriver } from "./service.js";

export * from "./clients.js";
export * from "./containers.js";
export * from "./files.js";
export * from "./guests.js";
export * from "./network.js";
export * from "./processes.js";
export * from "./virtbus.js";
export * from "./waiting.js";

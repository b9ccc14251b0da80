export type { HostSettings } from "./node.js";
export { type SimulatedHostSettings, startSimulatedHost, startTestDriver } from "./service.js";

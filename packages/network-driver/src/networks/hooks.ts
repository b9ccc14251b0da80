import {
  formatXml,
  type NetworkDefinition,
  type NetworkPortDefinition,
  networkPortXml,
  networkXml,
  tag,
} from "@virtbus/conf";
import type { HookCall, Hooks } from "@virtbus/lifecycle";

type Operation = "start" | "started" | "stopped" | "updated" | "port-created" | "port-deleted";

function invocation(
  network: NetworkDefinition,
  operation: Operation,
  port?: NetworkPortDefinition,
): [HookCall, () => string] {
  const input = (): string =>
    formatXml(tag("hookData", {}, networkXml.tree(network), port && networkPortXml.tree(port)));
  return [[network.name, operation, operation === "stopped" ? "end" : "begin"], input];
}

/** The "network" hook, with libvirt's <hookData> as its input. */
export class NetworkHooks {
  constructor(private readonly hooks: Hooks) {}

  require(network: NetworkDefinition, operation: Operation, port?: NetworkPortDefinition): Promise<void> {
    return this.hooks.require(...invocation(network, operation, port));
  }

  notify(network: NetworkDefinition, operation: Operation, port?: NetworkPortDefinition): Promise<void> {
    return this.hooks.notify(...invocation(network, operation, port));
  }
}

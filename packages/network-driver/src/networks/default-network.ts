// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { existsSync } from "node:fs";
import { join } from "node:path";
import { type NetworkDefinition, networkXml } from "@virtbus/conf";
import { formatRecord, type Layout, writeDurably } from "@virtbus/host";
import type { Resources } from "@virtbus/lifecycle";

const DEFAULT_NETWORK = `<network>
  <name>default</name>
  <forward mode='nat'/>
  <ip address='192.168.122.1' netmask='255.255.255.0'>
    <dhcp><range start='192.168.122.2' end='192.168.122.254'/></dhcp>
  </ip>
</network>`;

/** Whether it is the default network as it was first defined, whichever bridge that gave it. */
export function isStockNetwork(network: NetworkDefinition): boolean {
  const stock = networkXml.parse(DEFAULT_NETWORK);
  const { uuid, mac, bridge } = network;
  const expected = { ...stock, uuid, mac, bridge: { ...stock.bridge, name: bridge?.name } };
  return networkXml.format(expected) === networkXml.format(network);
}

/** Only once, so that it stays away when it is undefined. It is not started: that changes the host, which is the user's to decide. */
export async function defineDefaultOnFirstRun(
  networks: Resources<NetworkDefinition>,
  layout: Layout,
): Promise<void> {
  const marker = join(layout.state, "networks", "first-run.json");
  if (existsSync(marker)) return;
  if (!networks.registry.all().some(({ name }) => name === "default"))
    await networks.define(networkXml.parse(DEFAULT_NETWORK));
  await writeDurably(marker, formatRecord({}));
}

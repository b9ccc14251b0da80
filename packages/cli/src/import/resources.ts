import { existsSync } from "node:fs";
import { formatXml, networkXml, poolXml, type XmlElement } from "@virtbus/conf";
import { isPrivileged, linkIndex } from "@virtbus/host";
import { adopt } from "./adopt.js";
import type { Run } from "./domains.js";
import type { Kind, Present } from "./kinds.js";
import type { Entry } from "./report.js";
import { isAutostarted } from "./source.js";

/** virtbus's own default network takes the first free bridge, which may be that of a network of libvirt's. */
async function vacateBridge(networks: Kind, tree: XmlElement): Promise<void> {
  const { name, bridge } = networkXml.parse(formatXml(tree));
  const all = await networks.list();
  const ref = all.find((each) => each.name === "default");
  if (!ref || name === "default") return;
  const { xml, active, autostart } = await networks.read(ref);
  const stock = networkXml.parseStored(xml);
  if (active || autostart || !networks.isStock?.(xml) || stock.bridge?.name !== bridge?.name) return;
  const taken = await Promise.all(
    all.map(async (each) => networkXml.parseStored((await networks.read(each)).xml).bridge?.name),
  );
  let free = 0;
  while (taken.includes(`virbr${free}`) || linkIndex(`virbr${free}`)) free++;
  await networks.define(networkXml.format({ ...stock, bridge: { ...stock.bridge, name: `virbr${free}` } }));
}

function checkNetwork({ xml, active }: Present, { blockers, warnings }: Entry): void {
  const network = networkXml.parseStored(xml);
  const bridge = network.bridge?.name;
  if (!isPrivileged()) blockers.push("networks need root");
  if (active || !bridge) return;
  if (network.forward?.mode === "bridge") {
    if (!linkIndex(bridge)) blockers.push(`the host has no bridge '${bridge}'`);
  } else if (linkIndex(bridge))
    warnings.push(
      `its bridge ${bridge} exists. If that is libvirtd's, stop the network there before it starts here`,
    );
}

function checkPool({ xml }: Present, { blockers }: Entry): void {
  const { type, target } = poolXml.parseStored(xml);
  if (type === "dir" && target.path && !existsSync(target.path))
    blockers.push(`its folder, '${target.path}', does not exist. 'virsh pool-build' makes it`);
}

/** A filter, pool or network. */
export async function adoptResource(run: Run, kind: Kind, tree: XmlElement, entry: Entry): Promise<void> {
  if (entry.kind === "network") await vacateBridge(kind, tree);
  const result = await adopt(kind, { tree, autostart: isAutostarted(entry.file) }, entry, run);
  if (result && entry.kind === "network") checkNetwork(result, entry);
  if (result && entry.kind === "pool") checkPool(result, entry);
}

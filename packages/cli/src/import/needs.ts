import { existsSync, lstatSync } from "node:fs";
import { join } from "node:path";
import type { Bus } from "@virtbus/bus";
import {
  childAt,
  childrenOf,
  type DomainDefinition,
  domainXml,
  filesystemSource,
  parseXml,
  pciName,
  sourcePath,
  textOf,
  type XmlElement,
} from "@virtbus/conf";
import { isPrivileged, linkIndex } from "@virtbus/host";
import { messageOf, Secrets } from "@virtbus/protocol";
import { completeBackingChain, KVM_DEVICE } from "@virtbus/qemu-driver";
import type { Entry } from "./report.js";
import { storedValue } from "./secrets.js";
import type { KindName } from "./source.js";

/** What virtbus has that a domain may name, with whether it starts by itself and whether it can start. */
export type Inventory = Map<`${KindName} ${string}`, { idle: boolean; blocked: boolean }>;

function descendants(element: XmlElement | undefined, name: string): XmlElement[] {
  return childrenOf(element).flatMap((child) => (child.name === name ? [child] : descendants(child, name)));
}

function* namedObjects(devices: XmlElement | undefined): Generator<[KindName, string | undefined]> {
  for (const { attributes } of descendants(devices, "filterref")) yield ["filter", attributes.get("filter")];
  for (const { attributes } of descendants(devices, "source")) {
    yield ["network", attributes.get("network")];
    yield ["pool", attributes.get("pool")];
  }
}

function* hostPaths(domain: XmlElement): Generator<[what: string, path: string | undefined]> {
  for (const name of ["kernel", "initrd", "dtb", "loader"])
    for (const element of childrenOf(childAt(domain, "os"), name))
      yield [`its ${name}`, textOf(element).trim()];
  const devices = childAt(domain, "devices");
  for (const filesystem of childrenOf(devices, "filesystem"))
    for (const key of ["dir", "file", "dev"])
      yield ["the source of a filesystem", childAt(filesystem, "source")?.attributes.get(key)];
}

function* missingHardware(domain: XmlElement): Generator<string> {
  if (domain.attributes.get("type") === "kvm" && !existsSync(KVM_DEVICE))
    yield `it needs KVM, and this host has no ${KVM_DEVICE}`;
  for (const nic of childrenOf(childAt(domain, "devices"), "interface")) {
    const key = { bridge: "bridge", direct: "dev" }[nic.attributes.get("type") ?? ""];
    const link = key && childAt(nic, "source")?.attributes.get(key);
    if (link && !linkIndex(link)) yield `the host has no interface '${link}'`;
  }
  for (const device of childrenOf(childAt(domain, "devices"))) {
    const address = childAt(device, "source", "address")?.attributes;
    if (!address?.has("slot")) continue;
    const part = (name: string): number => Number(address.get(name) ?? 0);
    const name = pciName({
      domain: part("domain"),
      bus: part("bus"),
      slot: part("slot"),
      function: part("function"),
    });
    if (!existsSync(`/sys/bus/pci/devices/${name}`)) yield `the host has no PCI device ${name}`;
  }
}

/** Unless another mount may bring it. It may be a link that only leads somewhere inside. */
function* missingInit({ os, devices }: DomainDefinition): Generator<string> {
  const [root, ...others] = devices.filesystems ?? [];
  const folder = root?.type === "mount" && root.target === "/" && filesystemSource(root);
  if (!folder || others.length > 0 || !os.init?.startsWith("/") || !existsSync(folder)) return;
  let path = folder;
  for (const part of os.init.split("/")) {
    path = join(path, part);
    const found = lstatSync(path, { throwIfNoEntry: false });
    if (!found) yield `its init, '${os.init}', does not exist in '${folder}'`;
    if (!found?.isDirectory()) return;
  }
}

async function missingSecrets(bus: Bus, devices: XmlElement | undefined): Promise<string[]> {
  const wanted = descendants(devices, "secret");
  if (wanted.length === 0) return [];
  const { secrets } = await bus
    .peer("secret-driver")
    .call(Secrets.connectListAllSecrets, { needResults: true, flags: 0 });
  const missing: string[] = [];
  for (const { attributes } of wanted) {
    const key = attributes.get("uuid") ?? attributes.get("usage");
    const secret = secrets.find(({ uuid, usageId }) => key === uuid || key === usageId);
    if (!secret) missing.push(`there is no secret '${key}'`);
    else if (!(await storedValue(bus, secret.usageType, { uuid: secret.uuid })))
      missing.push(`the secret '${key}' has no value`);
  }
  return missing;
}

/** Notes all that a domain needs of the host and of other objects, and will not find. */
export async function checkNeeds(
  bus: Bus,
  xml: string,
  inventory: Inventory,
  { blockers, warnings }: Entry,
): Promise<void> {
  const [domain, definition] = [parseXml(xml, "domain"), domainXml.parseStored(xml)];
  const devices = childAt(domain, "devices");
  for (const [kind, name] of namedObjects(devices)) {
    if (name === undefined) continue;
    const found = inventory.get(`${kind} ${name}`);
    if (!found) blockers.push(`there is no ${kind} '${name}'`);
    else if (found.blocked) blockers.push(`it needs the ${kind} '${name}', which will not start`);
    else if (found.idle) warnings.push(`start the ${kind} '${name}' first`);
  }
  for (const [what, path] of hostPaths(domain))
    if (path && !existsSync(path)) blockers.push(`${what}, '${path}', does not exist`);
  for (const disk of definition.devices.disks) {
    const path = sourcePath(disk);
    if (!path || disk.source?.startupPolicy === "optional") continue;
    if (!existsSync(path)) blockers.push(`its disk ${disk.target.dev}, '${path}', does not exist`);
    else await completeBackingChain(disk).catch((error: unknown) => blockers.push(messageOf(error)));
  }
  blockers.push(
    ...missingHardware(domain),
    ...missingInit(definition),
    ...(await missingSecrets(bus, devices)),
  );
  if (definition.type === "lxc" && !isPrivileged()) blockers.push("containers need root");
}

import { queuePairs } from "@virtbus/conf";
import { createTap, type Descriptor, linkIndex, linkMtu, run, setPersistent } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import { apply, type Words } from "../iproute.js";
import { removeDetour, reshape } from "../shaping.js";
import { hasLink, movableLink, type Port } from "./port.js";

const isManaged = ({ nic }: Port): boolean => nic.target?.managed !== false;

/** The commands that put a tap on its bridge. It takes the bridge's MTU, or the bridge would take the tap's. */
export function bridgeCommands({ nic, attachment }: Port, link: string): Words[] {
  if (attachment.kind !== "bridge") return [];
  return [
    ["link", "set", "dev", link, "mtu", nic.mtu ?? linkMtu(attachment.bridge), "master", attachment.bridge],
    ["link", "set", "dev", link, "type", "bridge_slave", "isolated", attachment.isolated ? "on" : "off"],
  ];
}

/** The names to try for a port's link: the one that it asks for, or the usual ones that no other port has. */
function* candidates(
  { nic, attachment, container }: Port,
  taken: (name: string) => boolean,
): Generator<string> {
  const wanted = nic.target?.dev;
  if (wanted) {
    if (!taken(wanted)) yield wanted;
    throw virtError("OPERATION_FAILED", `The ${wanted} interface already exists`);
  }
  for (let number = 0; ; number++) {
    const name = `${attachment.kind !== "direct" ? "vnet" : container ? "macvlan" : "macvtap"}${number}`;
    if (!taken(name)) yield name;
  }
}

/** A high address, since a bridge without one of its own takes the lowest among its ports. */
function hostSideAddress({ nic }: Port): string {
  return `${nic.mac.startsWith("fe") ? "fa" : "fe"}${nic.mac.slice(2)}`;
}

async function makeTap(
  port: Port,
  name: string,
  tap: Descriptor,
  record: () => Promise<void>,
): Promise<void> {
  const { nic } = port;
  port.link = { name, index: linkIndex(name) };
  const settings = ["address", hostSideAddress(port), ...(nic.mtu ? ["mtu", nic.mtu] : [])];
  // Until it is written down it goes with our descriptor, so a crash leaves nothing.
  await Promise.all([
    record(),
    apply("ip", [
      ["link", "set", "dev", name, ...settings],
      ...bridgeCommands(port, name),
      ["link", "set", "dev", name, "up"],
    ]),
  ]);
  setPersistent(tap, true);
  await runScript(port, name);
}

async function runScript({ nic, attachment }: Port, link: string): Promise<void> {
  if (attachment.kind === "none" && nic.script) await run(nic.script, [link]);
}

/** For a link that stays from the moment it is made, and so is written down first. */
async function makeLasting(
  port: Port,
  name: string,
  commands: Words[],
  record: () => Promise<void>,
): Promise<void> {
  port.link = { name };
  await record();
  await apply("ip", commands).finally(() => {
    port.link = { name, index: linkIndex(name) };
  });
  await record();
}

function vethCommands(port: Port, name: string, peer: string): Words[] {
  const { nic, attachment } = port;
  const mtu = nic.mtu ?? (attachment.kind === "bridge" ? linkMtu(attachment.bridge) : 1500);
  const end = (link: string, address: string): Words => ["name", link, "address", address, "mtu", mtu];
  return [
    ["link", "add", ...end(name, hostSideAddress(port)), "type", "veth", "peer", ...end(peer, nic.mac)],
    ...bridgeCommands(port, name),
    ["link", "set", "dev", name, "up"],
  ];
}

function directCommands(
  { nic, container }: Port,
  name: string,
  { dev, mode }: { dev: string; mode: string },
): Words[] {
  const type = container ? "macvlan" : "macvtap";
  if (!linkIndex(dev)) throw virtError("OPERATION_FAILED", `there is no link '${dev}' to put a ${type} on`);
  const settings = ["address", nic.mac, ...(nic.mtu ? ["mtu", nic.mtu] : [])];
  const add = [
    "link",
    "add",
    "link",
    dev,
    "name",
    name,
    ...settings,
    "type",
    type,
    "mode",
    mode === "passthrough" ? "passthru" : mode,
  ];
  if (container) return [add];
  // The address is the guest's, so the host must not also claim the IPv6 one that follows from it.
  return [add, ["link", "set", "dev", name, "addrgenmode", "none"], ["link", "set", "dev", name, "up"]];
}

/** Makes a port's link. `record` stores the port, and is called so that no crash leaves a link that nobody knows of. */
export async function createLink(
  port: Port,
  inUse: (name: string) => boolean,
  record: () => Promise<void>,
): Promise<void> {
  const { nic, attachment } = port;
  if (!isManaged(port)) {
    const name = nic.target?.dev ?? "";
    if (!linkIndex(name))
      throw virtError("OPERATION_FAILED", `target managed='no' but specified dev '${name}' doesn't exist`);
    port.link = { name, index: linkIndex(name) };
    return record();
  }
  for (const name of candidates(port, (one) => inUse(one) || linkIndex(one) !== undefined)) {
    if (attachment.kind === "direct")
      return makeLasting(port, name, directCommands(port, name, attachment), record);
    const peer = movableLink(port);
    if (peer)
      return makeLasting(port, name, vethCommands(port, name, peer), record).then(() =>
        runScript(port, name),
      );
    using tap = createTap(name, queuePairs(nic) > 1);
    if (tap) return await makeTap(port, name, tap, record);
  }
}

export async function removeLink(port: Port): Promise<void> {
  const { link } = port;
  if (!link) return;
  // Without an index it is one that a crash caught in the making.
  const ours = link.index === undefined ? linkIndex(link.name) !== undefined : hasLink(port);
  if (ours && isManaged(port)) {
    await apply("ip", [["link", "delete", "dev", link.name]]).catch((error: unknown) => {
      // A tap or a veth also goes by itself, when its guest does.
      if (hasLink(port)) throw error;
    });
  } else if (ours && port.nic.bandwidth) await reshape(link.name, {});
  await removeDetour(link.name);
}

import { createTap, type Descriptor, linkIndex, linkMtu, run, setPersistent } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import { apply, type Words } from "../iproute.js";
import { removeDetour, reshape } from "../shaping.js";
import { hasLink, type Port } from "./port.js";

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
function* candidates({ nic, attachment }: Port, taken: (name: string) => boolean): Generator<string> {
  const wanted = nic.target?.dev;
  if (wanted) {
    if (!taken(wanted)) yield wanted;
    throw virtError("OPERATION_FAILED", `The ${wanted} interface already exists`);
  }
  for (let number = 0; ; number++) {
    const name = `${attachment.kind === "direct" ? "macvtap" : "vnet"}${number}`;
    if (!taken(name)) yield name;
  }
}

async function makeTap(
  port: Port,
  name: string,
  tap: Descriptor,
  record: () => Promise<void>,
): Promise<void> {
  const { nic, attachment } = port;
  port.link = { name, index: linkIndex(name) };
  // A high address, since a bridge without one of its own takes the lowest among its ports.
  const address = nic.mac.startsWith("fe") ? `fa${nic.mac.slice(2)}` : `fe${nic.mac.slice(2)}`;
  const settings = ["address", address, ...(nic.mtu ? ["mtu", nic.mtu] : [])];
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
  if (attachment.kind === "none" && nic.script) await run(nic.script, [name]);
}

async function makeMacvtap(
  port: Port,
  name: string,
  { dev, mode }: { dev: string; mode: string },
  record: () => Promise<void>,
): Promise<void> {
  if (!linkIndex(dev)) throw virtError("OPERATION_FAILED", `there is no link '${dev}' to put a macvtap on`);
  port.link = { name };
  await record();
  const settings = ["address", port.nic.mac, ...(port.nic.mtu ? ["mtu", port.nic.mtu] : [])];
  await apply("ip", [
    [
      "link",
      "add",
      "link",
      dev,
      "name",
      name,
      ...settings,
      "type",
      "macvtap",
      "mode",
      mode === "passthrough" ? "passthru" : mode,
    ],
    // The address is the guest's, so the host must not also claim the IPv6 one that follows from it.
    ["link", "set", "dev", name, "addrgenmode", "none"],
    ["link", "set", "dev", name, "up"],
  ]).finally(() => {
    port.link = { name, index: linkIndex(name) };
  });
  await record();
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
    if (attachment.kind === "direct") return makeMacvtap(port, name, attachment, record);
    using tap = createTap(name);
    if (tap) return await makeTap(port, name, tap, record);
  }
}

export async function removeLink(port: Port): Promise<void> {
  const { link } = port;
  if (!link) return;
  // Without an index it is a macvtap that a crash caught in the making.
  const ours = link.index === undefined ? linkIndex(link.name) !== undefined : hasLink(port);
  if (ours && isManaged(port)) {
    await apply("ip", [["link", "delete", "dev", link.name]]).catch((error: unknown) => {
      // A tap also goes by itself, when its guest does.
      if (hasLink(port)) throw error;
    });
  } else if (ours && port.nic.bandwidth) await reshape(link.name, {});
  await removeDetour(link.name);
}

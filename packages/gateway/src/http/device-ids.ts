import { createHash } from "node:crypto";
import { childAt, childrenOf, formatXml, textOf, type XmlElement } from "@virtbus/conf";

/** A path of elements, which may end in an attribute. */
export function valueAt(element: XmlElement, path: string): string | undefined {
  const [steps = "", attribute] = path.split("@");
  const found = childAt(element, ...steps.split("/").filter(Boolean));
  return found && (attribute ? found.attributes.get(attribute) : textOf(found));
}

const PORT = ["target@type", "target@port"];

/** What tells a device from the others of its kind, and is the same while the domain runs and while it is off. */
const KEYS = new Map([
  ["disk", ["target@dev"]],
  ["interface", ["mac@address"]],
  ["controller", ["@type", "@index"]],
  ["graphics", ["@type"]],
  ["filesystem", ["target@dir"]],
  ["channel", ["target@name"]],
  ["lease", ["lockspace", "key"]],
  ["hostdev", ["source/vendor@id", "source/product@id"]],
  ["serial", PORT],
  ["parallel", PORT],
  ["console", PORT],
]);

/** Not a position, or a request that is repeated would reach the next device. */
function digestOf(device: XmlElement): string {
  const children = childrenOf(device).filter(({ name }) => name !== "alias" && name !== "address");
  return createHash("sha256")
    .update(formatXml({ ...device, children }))
    .digest("hex")
    .slice(0, 8);
}

export function deviceId(device: XmlElement): string {
  const parts = KEYS.get(device.name)?.flatMap((path) => valueAt(device, path) ?? []) ?? [];
  const key = parts.join("-") || digestOf(device);
  if (device.name === "interface") return key.toLowerCase();
  return device.name === "disk" ? key : `${device.name}-${key}`;
}

/** A domain's devices by id. Those that are alike are numbered from the second on. */
export function devicesById(domain: XmlElement): Map<string, XmlElement> {
  const devices = new Map<string, XmlElement>();
  for (const device of childrenOf(childAt(domain, "devices"))) {
    if (device.name === "emulator") continue;
    const first = deviceId(device);
    let id = first;
    for (let number = 2; devices.has(id); number++) id = `${first}~${number}`;
    devices.set(id, device);
  }
  return devices;
}

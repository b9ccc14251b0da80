import type { Bus } from "@virtbus/bus";
import { childAt, parseXml, secretXml, usageOf } from "@virtbus/conf";
import { isVirtError, Secrets } from "@virtbus/protocol";
import { REPLACE_HINT } from "./adopt.js";
import type { Entry } from "./report.js";
import { secretValueOf } from "./source.js";

/** The value of a secret, also of a private one, or undefined if there is no such secret or it has none. */
export async function storedValue(
  bus: Bus,
  usageType: number,
  key: { uuid?: string; usageId?: string },
): Promise<Uint8Array | undefined> {
  try {
    return (await bus.peer("secret-driver").call(Secrets.secretReveal, { usageType, ...key })).value;
  } catch (error) {
    if (isVirtError(error, "NO_SECRET")) return undefined;
    throw error;
  }
}

export async function adoptSecret(bus: Bus, xml: string, entry: Entry, replace: boolean): Promise<void> {
  const peer = bus.peer("secret-driver");
  const definition = secretXml.parse(xml);
  const usage = usageOf(definition);
  const { secrets } = await peer.call(Secrets.connectListAllSecrets, { needResults: true, flags: 0 });
  const hasUuid = childAt(parseXml(xml, "secret"), "uuid") !== undefined;
  const old = secrets.find(({ uuid, usageType, usageId }) =>
    hasUuid ? uuid === definition.uuid : usageType === usage.usageType && usageId === usage.usageId,
  );
  const uuid = old?.uuid ?? definition.uuid;
  Object.assign(entry, { name: usage.usageId || uuid, uuid });

  const [wanted, value] = [secretXml.format({ ...definition, uuid }), await secretValueOf(entry.file)];
  const oldXml = old && (await peer.call(Secrets.secretGetXMLDesc, { secret: old, flags: 0 })).xml;
  const oldValue = old && (await storedValue(bus, old.usageType, { uuid }));
  const otherValue = value && oldValue && !value.equals(oldValue);
  const differs = old && (oldXml !== wanted || otherValue);
  if (differs && !replace) {
    entry.outcome = "differs";
    entry.errors.push(`virtbus has another ${otherValue ? "value" : "definition"} of it. ${REPLACE_HINT}`);
    return;
  }
  if (oldXml !== wanted) await peer.call(Secrets.secretDefineXML, { xml: wanted, flags: 0 });
  const lacksValue = value && !oldValue;
  if (value && (lacksValue || otherValue))
    await peer.call(Secrets.secretSetValue, { secret: { uuid, ...usage }, value, flags: 0 });
  if (!value && !oldValue) entry.warnings.push("it has no value");
  entry.outcome = differs ? "replaced" : !old || lacksValue ? "imported" : "unchanged";
}

/** The domains that a test driver begins with. */
import { randomUUID } from "node:crypto";
import { checkName, type DomainDefinition, randomMac } from "@virtbus/conf";
import { type Domains, startDomain, storedForm } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import type { TestGuest } from "./guest.js";

/** Its UUID, sizes and device names are those that tools' tests expect of libvirt's. */
const TEST_DOMAIN = `
<domain type='test'>
  <name>test</name>
  <uuid>6695eb01-f6a4-8304-79aa-97f2502e193f</uuid>
  <memory unit='GiB'>8</memory>
  <currentMemory unit='GiB'>2</currentMemory>
  <vcpu>2</vcpu>
  <os><type arch='i686'>hvm</type></os>
  <devices>
    <disk type='file'><source file='/guest/diskimage1'/><target dev='vda'/></disk>
    <interface type='network'>
      <source network='default'/><mac address='aa:bb:cc:dd:ee:ff'/><target dev='testnet0'/>
    </interface>
    <console type='pty'/>
  </devices>
</domain>`;

const GENERATED_DOMAIN = `
<domain type='test'>
  <name>generated</name>
  <memory unit='MiB'>512</memory>
  <os><type>hvm</type></os>
  <devices>
    <disk type='file'><target dev='vda'/><source file='/guest/disk'/></disk>
    <interface type='network'><source network='default'/><model type='virtio'/></interface>
    <console type='pty'/>
  </devices>
</domain>`;

/** With `live`, it runs. */
function add(
  domains: Domains<TestGuest>,
  uuid: string,
  stored: ReturnType<typeof storedForm>,
  live: DomainDefinition | undefined,
): Promise<void> {
  return domains.registry.introduce({ name: stored.name, uuid }, "define", async (domain) => {
    await domains.storeConfig(domain, stored);
    if (live) await startDomain(domains, domain, live, { paused: false });
  });
}

export async function addTestDomain(domains: Domains<TestGuest>): Promise<void> {
  const definition = await domains.accept(TEST_DOMAIN);
  await add(domains, definition.uuid, storedForm(definition), definition);
}

export async function addGenerated(
  domains: Domains<TestGuest>,
  prefix: string,
  count: number,
): Promise<void> {
  if (!Number.isSafeInteger(count) || count < 0)
    throw virtError("INVALID_ARG", `a simulated host cannot have ${count} domains`);
  checkName(`${prefix}${count}`);
  // Each is a copy of one model and of its text, since to parse and format them all would take most of the time.
  const model = { ...(await domains.accept(GENERATED_DOMAIN)), name: `${prefix}0` };
  const stored = storedForm(model);
  for (let number = 1; number <= count; number++) {
    const [name, uuid, mac] = [`${prefix}${number}`, randomUUID(), randomMac()];
    const xml = stored.xml
      .replace("0</name>", `${number}</name>`)
      .replace(`<uuid>${model.uuid}`, `<uuid>${uuid}`)
      .replace(/(?<=<mac address=.)[\da-f:]+/, mac);
    const live = number % 2 === 1 ? { ...structuredClone(model), name, uuid } : undefined;
    for (const nic of live?.devices.interfaces ?? []) nic.mac = mac;
    await add(domains, uuid, { ...stored, name, xml }, live);
  }
}

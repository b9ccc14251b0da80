import {
  type DomainDefinition,
  interfaceXml,
  macAddress,
  type NetworkInterface,
  withoutPort,
} from "@virtbus/conf";
import { Rollback } from "@virtbus/host";
import { type DomainRef, virtError } from "@virtbus/protocol";
import { parsed, type Run } from "./domain.js";
import type { Domains } from "./domains.js";
import { needsPlug } from "./plugs.js";
import { storedForm } from "./records.js";

/** By its link on the host, or its MAC address. */
export function findInterface({ devices }: DomainDefinition, device: string): NetworkInterface {
  const mac = macAddress.parse(device);
  const [found, another] = devices.interfaces.filter((nic) =>
    mac ? nic.mac === mac : nic.target?.dev === device,
  );
  if (another) throw virtError("OPERATION_FAILED", `multiple devices matching MAC address ${mac} found`);
  if (!found) throw virtError("INVALID_ARG", `'${device}' is not a known interface`);
  return found;
}

/** A change keeps the device where it is, unless it says otherwise. */
function inPlaceOf(old: NetworkInterface, changed: NetworkInterface): NetworkInterface {
  return {
    ...changed,
    model: changed.model ?? old.model,
    guest: changed.guest ?? old.guest,
    alias: changed.alias ?? old.alias,
    address: changed.address ?? old.address,
  };
}

function replace({ devices }: DomainDefinition, old: NetworkInterface, changed: NetworkInterface): void {
  devices.interfaces[devices.interfaces.indexOf(old)] = changed;
}

function requireLiveChange(old: NetworkInterface, changed: NetworkInterface): void {
  if (old.type === "hostdev")
    throw virtError(
      "OPERATION_UNSUPPORTED",
      "cannot change a virtual function that is in use: detach it, and attach it anew",
    );
  const fixed = [
    "model",
    "address",
    "alias",
    "rom",
    "bootOrder",
    "driver",
    "mtu",
    "ips",
    "routes",
    "guest",
    "script",
    "tuning",
    "acpiIndex",
  ] as const;
  const what =
    fixed.find((key) => JSON.stringify(old[key]) !== JSON.stringify(changed[key])) ??
    (needsPlug(old) && needsPlug(changed) ? undefined : old.type !== changed.type && "type");
  if (what)
    throw virtError("OPERATION_UNSUPPORTED", `cannot modify the ${what} of a network device that is in use`);
}

async function changeLive(
  domains: Domains,
  run: Run,
  old: NetworkInterface,
  changed: NetworkInterface,
  undo: Rollback,
): Promise<void> {
  const { guest, identity } = run;
  requireLiveChange(old, changed);
  interfaceXml.requireModelled(changed);
  const proposed = structuredClone(guest.definition);
  proposed.devices.interfaces[guest.definition.devices.interfaces.indexOf(old)] = changed;
  await domains.hypervisor.check(proposed);
  const hostSide = (nic: NetworkInterface): string =>
    interfaceXml.format({ ...withoutPort(nic), link: undefined });
  let live = { ...old, link: changed.link };
  if (needsPlug(old) && hostSide(old) !== hostSide(changed)) {
    live = { ...(await domains.plugs.replug(identity, old, changed)), link: changed.link };
    undo.add(() => domains.plugs.replug(identity, live, old));
  }
  if (changed.link !== old.link) {
    await guest.setLink(old, changed.link !== "down");
    undo.add(() => guest.setLink(old, old.link !== "down"));
  }
  const become = (from: NetworkInterface, to: NetworkInterface): Promise<void> => {
    replace(guest.definition, from, to);
    run.refresh();
    return domains.storeRun(run);
  };
  undo.add(() => become(live, old));
  await become(old, live);
}

/** Changes one interface in the live definition, the stored one or both, as `flags` say: in all of them, or in none. */
export function changeInterface(
  domains: Domains,
  dom: DomainRef,
  device: string,
  flags: number,
  change: (old: NetworkInterface) => NetworkInterface,
): Promise<void> {
  return domains.registry.change(dom, "update interface", async (domain) => {
    const { run, config } = domain.affected(flags);
    const old = run && findInterface(run.guest.definition, device);
    await using undo = new Rollback(domains.log);
    if (run && old) await changeLive(domains, run, old, inPlaceOf(old, change(old)), undo);
    if (config) {
      const definition = parsed(config);
      const stored = findInterface(definition, old?.mac ?? device);
      replace(definition, stored, inPlaceOf(stored, change(stored)));
      await domains.storeConfig(domain, storedForm(await domains.accept(storedForm(definition).xml)));
    }
    undo.keep();
    domains.announce(domain);
  });
}

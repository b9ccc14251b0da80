/**
 * A device enters the live definition before anything is done for it, and leaves it when QEMU no longer has it.
 * So one way out serves an unplug, a plug that failed, and a crash in the middle of either.
 */
import {
  characterDevices,
  chipsetOf,
  completeMachine,
  type DomainDefinition,
  deviceByAlias,
  domainXml,
  elementName,
  everyDevice,
  insertDevice,
  listOf,
  placeOf,
  removeDevice,
  type SomeDevice,
} from "@virtbus/conf";
import { Rollback } from "@virtbus/host";
import { requireResponsiveMounts, requireSafeOutputs } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import { nowOrLater } from "../block/commands.js";
import { opening } from "../block/graph.js";
import { commandFor, plainWiring } from "../command-line/build.js";
import type { Step, Wiring } from "../command-line/command.js";
import { addDrive } from "../command-line/devices/disk.js";
import { addDevice } from "../command-line/devices/kinds.js";
import { nameDevices } from "../command-line/live-names.js";
import type { Live } from "../history/scope.js";
import { MonitorCourier } from "../launch/couriers.js";
import { finishDevices } from "../launch/first-contact.js";
import { HostWiring, Needs } from "../launch/host-wiring.js";
import { removeDeadSocket } from "../launch/run-folder.js";
import { lifecycleOf } from "./kinds.js";
import { applySteps, undoSteps } from "./steps.js";

export async function storeLive({ domains, run }: Live): Promise<void> {
  run.refresh();
  await domains.storeRun(run);
}

/** For a change that QEMU has made, when it is too late for the call to fail. */
function storeLiveNowOrLater(live: Live): Promise<void> {
  return nowOrLater(live, "store the devices", () => storeLive(live));
}

/** One device's part of the command line. A disk's images are no part of it. */
export async function stepsOf(
  { qemu, run: { guest } }: Live,
  one: SomeDevice,
  wiring: Wiring,
  given: DomainDefinition = guest.definition,
): Promise<Step[]> {
  // The boot order by kinds was settled at the start.
  const definition = { ...given, os: { ...given.os, boot: [] } };
  const emulator = await qemu.emulatorOf(definition);
  const command = commandFor({ definition, emulator, directory: guest.directory, wiring, now: new Date() });
  if (one.kind === "disks") addDrive(command, one.device, "devices/disk");
  else if (one.kind !== "leases" && one.kind !== "graphics")
    addDevice(command, one.kind, one.device, `devices/${elementName(one.kind)}`);
  return command.steps;
}

export function requirePluggable(one: SomeDevice, verb: "plugged" | "unplugged"): void {
  const { obstacle } = lifecycleOf(one);
  if (obstacle)
    throw virtError(
      "OPERATION_UNSUPPORTED",
      `${obstacle} cannot be hot${verb}: use --config, and start the domain again`,
    );
}

/** The device with its address and alias, after the controllers and hubs that it needs. Each has its place in its list. */
async function arrivals(live: Live, given: SomeDevice): Promise<{ one: SomeDevice; at: number }[]> {
  const { definition, directory } = live.run.guest;
  const draft = structuredClone(definition);
  const [known, own] = [
    new Set(everyDevice(draft.devices).map(({ device }) => device)),
    structuredClone(given),
  ];
  const { alias } = placeOf(own);
  if (alias && deviceByAlias(draft.devices, alias))
    throw virtError("XML_ERROR", `non unique alias detected: ${alias}`);
  insertDevice(draft, own);
  // Read back, so that the rules of the XML apply.
  domainXml.parse(domainXml.format(draft));
  if (characterDevices(draft.devices).some((port) => port === own.device))
    await requireSafeOutputs(live.domains, draft);
  const { maxMemory, memory, devices } = draft;
  if (
    own.kind === "memories" &&
    (memory.kib > (maxMemory?.kib ?? 0) || listOf(devices, "memories").length > (maxMemory?.slots ?? 0))
  )
    throw virtError(
      "CONFIG_UNSUPPORTED",
      "no room for this memory device: it would exceed the size or the slots of <maxMemory>",
    );
  const chipset = chipsetOf(draft.os.type.machine);
  if (chipset) completeMachine(draft, chipset, true);
  nameDevices(draft, directory);
  const needed = everyDevice(devices).filter(
    ({ kind, device }) =>
      (kind === "controllers" || kind === "hubs") && !known.has(device) && device !== own.device,
  );
  const all = [...needed, own];
  for (const one of all) {
    requirePluggable(one, "plugged");
    await stepsOf(live, one, plainWiring, draft);
  }
  return all.map((one) => ({
    one,
    at: listOf(devices, one.kind).indexOf(one.device),
  }));
}

/** Takes a device that QEMU does not have out of the definition, and gives back all that it held. */
export async function release(live: Live, one: SomeDevice): Promise<void> {
  const { guest, identity } = live.run;
  const needs = new Needs();
  await undoSteps(guest.monitor, await stepsOf(live, one, needs));
  removeDevice(guest.definition, one);
  const others = new Needs();
  for (const other of needs.files.size > 0 ? everyDevice(guest.definition.devices) : [])
    await stepsOf(live, other, others);
  for (const path of needs.files.keys())
    if (!others.files.has(path)) await live.qemu.loans.returnOne(path, identity.token);
  for (const path of needs.listeners) await removeDeadSocket(path);
  const giveBack = (): Promise<void> => lifecycleOf(one).release(live);
  await giveBack().catch((error: unknown) =>
    live.domains.owe(
      live.domain,
      live.run,
      `release the ${elementName(one.kind)} ${placeOf(one).alias ?? ""}`,
      error,
      giveBack,
    ),
  );
  await storeLiveNowOrLater(live);
}

async function plug(live: Live, one: SomeDevice, at: number): Promise<void> {
  const { domains, qemu, run } = live;
  const { guest, identity } = run;
  await using undo = new Rollback(domains.log);
  insertDevice(guest.definition, one, at);
  // QEMU may have taken it and only failed to say so in time.
  undo.add(async () => (await hasDevice(live, one)) || release(live, one));
  await storeLive(live);
  await lifecycleOf(one).prepare(live);
  await storeLive(live);
  const needs = new Needs();
  await stepsOf(live, one, needs);
  await using courier = new MonitorCourier(guest);
  await using wiring = new HostWiring(courier, {
    ...{
      account: qemu.account,
      loans: qemu.loans,
      images: qemu.images,
      directory: guest.directory,
      token: identity.token,
    },
    accelerated: guest.definition.type === "kvm",
    openLogs: (outputs) => qemu.logs.openMore(identity, outputs),
  });
  await wiring.provide(needs);
  await opening(live, [...needs.files.values()], applySteps(guest.monitor, await stepsOf(live, one, wiring)));
  undo.keep();
}

/** The ids of all that QEMU has plugged in. */
export async function pluggedIds({ run }: Live): Promise<Set<string>> {
  return new Set(
    (await run.guest.monitor.execute("qom-list", { path: "/machine/peripheral" })).map(({ name }) => name),
  );
}

async function hasDevice(live: Live, one: SomeDevice): Promise<boolean> {
  return (await pluggedIds(live)).has(placeOf(one).alias ?? "");
}

/** A controller that was added for a device stays if that fails, as the guest may have seen it. */
export async function attach(live: Live, given: SomeDevice): Promise<void> {
  const { domains, domain, run } = live;
  const { monitor, definition } = run.guest;
  requirePluggable(given, "plugged");
  await requireResponsiveMounts(given.device);
  for (const { one, at } of await arrivals(live, given)) {
    await plug(live, one, at);
    if (one.kind === "channels") one.device.target.state ??= "disconnected";
    await finishDevices(monitor, definition, {
      disks: one.kind === "disks" ? [one.device] : [],
      interfaces: one.kind === "interfaces" ? [one.device] : [],
    });
    await storeLiveNowOrLater(live);
    const { alias } = placeOf(one);
    domains.announce(domain, ...(alias ? [{ deviceAdded: { alias } }] : []));
  }
}

import {
  builtInVcpus,
  characterDevices,
  chipsetOf,
  type Devices,
  type DomainDefinition,
  enabledVcpus,
  type Graphics,
  hasSource,
  isPc,
  mirrorSerialConsole,
  passwordExpiry,
  WEBSOCKET_OFFSET,
} from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";
import { throttle } from "../block/throttle.js";
import { chardevId } from "../command-line/devices/character.js";
import { spelling } from "../emulators/host-model.js";
import { setStatsPeriod } from "../guest/usage.js";
import { plugVcpus } from "../hotplug/vcpus.js";
import type { Monitor } from "../qmp/monitor.js";

/** VNC's authentication uses no more. */
const MAX_VNC_PASSWORD = 8;

async function learnTerminals(monitor: Monitor, { devices }: DomainDefinition): Promise<void> {
  const chardevs = await monitor.execute("query-chardev");
  for (const device of characterDevices(devices)) {
    const path = chardevs.find(({ label }) => label === chardevId(device))?.filename.match(/pty:(.*)/)?.[1];
    if (device.type === "pty" && path) device.source = { path };
  }
  mirrorSerialConsole(devices);
}

async function setUpDisplay(monitor: Monitor, display: Graphics): Promise<void> {
  if (display.autoport && display.type === "vnc")
    display.port = Number((await monitor.execute("query-vnc")).service);
  // QEMU moves both ports on together until it finds them free.
  if (display.websocket === -1 && display.port) display.websocket = display.port - WEBSOCKET_OFFSET;
  await setPassword(monitor, display);
}

export async function setPassword(monitor: Monitor, display: Graphics): Promise<void> {
  const { type: protocol, passwd } = display;
  if (passwd === undefined) return;
  const expiry = passwordExpiry(display);
  await monitor.execute("set_password", {
    protocol,
    connected: display.connected,
    password: protocol === "vnc" ? passwd.slice(0, MAX_VNC_PASSWORD) : passwd,
  });
  await monitor.execute("expire_password", {
    protocol,
    time: expiry === undefined ? "never" : String(Math.max(1, expiry)),
  });
}

async function setUpBalloon(
  monitor: Monitor,
  { devices, memory, currentMemory }: DomainDefinition,
): Promise<void> {
  const { alias, statsPeriod } = devices.balloon ?? {};
  if (!alias) {
    currentMemory.kib = memory.kib;
    return;
  }
  if (currentMemory.kib < memory.kib) await monitor.execute("balloon", { value: currentMemory.kib * 1024 });
  if (statsPeriod) await setStatsPeriod(monitor, { alias }, statsPeriod);
}

/** A restored guest needs its memory modules where they were. */
async function learnMemoryBases(
  monitor: Monitor,
  { devices: { memories = [] } }: DomainDefinition,
): Promise<void> {
  for (const { data } of memories.length > 0 ? await monitor.execute("query-memory-devices") : []) {
    const { address } = memories.find(({ alias }) => alias === data.id) ?? {};
    if (address?.type === "dimm") Object.assign(address, { slot: data.slot, base: data.addr });
  }
}

/** Does for these devices what their options cannot say, and learns what QEMU chose. */
export async function finishDevices(
  monitor: Monitor,
  definition: DomainDefinition,
  { disks, interfaces }: Pick<Devices, "disks" | "interfaces">,
): Promise<void> {
  await Promise.all([
    learnTerminals(monitor, definition),
    learnMemoryBases(monitor, definition),
    ...disks
      .filter((disk) => disk.ioTune && hasSource(disk))
      .map((disk) => throttle(monitor, disk, disk.ioTune)),
    ...interfaces
      .filter(({ link }) => link === "down")
      .map(({ alias }) => monitor.execute("set_link", { name: alias, up: false })),
  ]);
}

/** QEMU leaves out features that the host lacks. Where the definition insists, that is an error. Otherwise it is recorded. */
async function checkCpu(monitor: Monitor, { cpu, type, os }: DomainDefinition): Promise<void> {
  // Other architectures' QEMU refuses to start without them.
  if (!cpu || !isPc(chipsetOf(os.type.machine)) || (cpu.features.length === 0 && cpu.check === "none"))
    return;
  const [first] = await monitor.execute("query-cpus-fast");
  const answer = await monitor.execute("qom-get", {
    path: first?.["qom-path"],
    property: "unavailable-features",
  });
  const named = (name: string): typeof cpu.features =>
    cpu.features.filter((one) => spelling(one.name) === spelling(name));
  const lacking = (Array.isArray(answer) ? answer : []).map(String);
  const insisted = lacking.filter((name) => {
    const policy = named(name)[0]?.policy;
    if (policy === "optional") return false;
    return (
      cpu.check === "full" ||
      (type === "kvm" &&
        cpu.check === "partial" &&
        (policy !== undefined || cpu.model?.fallback === "forbid"))
    );
  });
  if (insisted.length > 0) {
    throw virtError(
      "OPERATION_FAILED",
      `guest CPU doesn't match specification: missing features: ${insisted.join(",")}`,
    );
  }
  for (const name of lacking) {
    cpu.features = [...cpu.features.filter((one) => !named(name).includes(one)), { policy: "disable", name }];
  }
}

/** Tells a new QEMU what its command line could not, and learns from it the rest of the live definition. */
export async function firstContact(monitor: Monitor, definition: DomainDefinition): Promise<void> {
  await Promise.all([
    finishDevices(monitor, definition, definition.devices),
    ...definition.devices.graphics.map((display) => setUpDisplay(monitor, display)),
    setUpBalloon(monitor, definition),
    checkCpu(monitor, definition),
    plugVcpus(monitor, enabledVcpus(definition).slice(builtInVcpus(definition))),
  ]);
}

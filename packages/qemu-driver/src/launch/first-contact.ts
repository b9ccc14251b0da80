import {
  characterDevices,
  type DomainDefinition,
  type Graphics,
  hasSource,
  mirrorSerialConsole,
  passwordExpiry,
} from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";
import { throttle } from "../block/throttle.js";
import { chardevId } from "../command-line/devices/character.js";
import type { Monitor } from "../qmp/monitor.js";

/** VNC's authentication uses no more. */
const MAX_VNC_PASSWORD = 8;

export async function learnTerminals(monitor: Monitor, { devices }: DomainDefinition): Promise<void> {
  const chardevs = await monitor.execute("query-chardev");
  for (const device of characterDevices(devices)) {
    const path = chardevs.find(({ label }) => label === chardevId(device))?.filename.match(/pty:(.*)/)?.[1];
    if (device.type === "pty" && path) device.source = { path };
  }
  mirrorSerialConsole(devices);
}

async function setUpDisplay(monitor: Monitor, display: Graphics): Promise<void> {
  const { type: protocol, autoport, passwd } = display;
  if (autoport && protocol === "vnc") display.port = Number((await monitor.execute("query-vnc")).service);
  if (passwd === undefined) return;
  const expiry = passwordExpiry(display);
  await monitor.execute("set_password", {
    protocol,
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
  if (statsPeriod) {
    const path = `/machine/peripheral/${alias}`;
    await monitor.execute("qom-set", { path, property: "guest-stats-polling-interval", value: statsPeriod });
  }
}

/** QEMU leaves out features that the host lacks. Where the definition insists, that is an error. Otherwise it is recorded. */
async function checkCpu(monitor: Monitor, { cpu, type }: DomainDefinition): Promise<void> {
  if (!cpu || (cpu.features.length === 0 && cpu.check === "none")) return;
  const [first] = await monitor.execute("query-cpus-fast");
  const answer = await monitor.execute("qom-get", {
    path: first?.["qom-path"],
    property: "unavailable-features",
  });
  const spelling = (name: string): string => name.replace(/[_.]/g, "-");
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
  const linksDown = definition.devices.interfaces.filter(({ link }) => link === "down");
  await Promise.all([
    learnTerminals(monitor, definition),
    ...definition.devices.graphics.map((display) => setUpDisplay(monitor, display)),
    setUpBalloon(monitor, definition),
    checkCpu(monitor, definition),
    ...definition.devices.disks
      .filter((disk) => disk.ioTune && hasSource(disk))
      .map((disk) => throttle(monitor, disk, disk.ioTune)),
    ...linksDown.map(({ alias }) => monitor.execute("set_link", { name: alias, up: false })),
  ]);
}

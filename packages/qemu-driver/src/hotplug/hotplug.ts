import {
  allDevices,
  chipsetOf,
  type Disk,
  deviceByAlias,
  enabledVcpus,
  everyDevice,
  type Graphics,
  placeOf,
  type SomeDevice,
  withVcpus,
} from "@virtbus/conf";
import type { Domain, Hotplug, Run } from "@virtbus/lifecycle";
import { messageOf, virtError } from "@virtbus/protocol";
import { plainWiring } from "../command-line/build.js";
import type { QemuGuest } from "../guest/guest.js";
import type { QemuHistory } from "../history/history.js";
import { type Live, requireLive } from "../history/scope.js";
import { setPassword } from "../launch/first-contact.js";
import { lifecycleOf } from "./kinds.js";
import { changeMedium } from "./media.js";
import { resizeMemory } from "./memory.js";
import { attach, pluggedIds, release, requirePluggable, stepsOf, storeLive } from "./plugging.js";
import { isFragile, plugVcpus, presentVcpus, vcpuSockets } from "./vcpus.js";

/** Asks the guest to let go of a device, by its id or path. Returns whether it has. */
async function unplug(
  { run: { guest } }: Live,
  id: string,
  isGone?: () => Promise<boolean>,
): Promise<boolean> {
  const request = (): Promise<unknown> =>
    guest.monitor.execute("device_del", { id }).catch((error: unknown) => {
      if (!/already in the process of unplug/.test(messageOf(error))) throw error;
    });
  const answer = await guest.departures.ask(id, request, isGone);
  if (answer === "refused") throw virtError("OPERATION_FAILED", "unplug of device was rejected by the guest");
  return answer === "gone";
}

function requireSound(live: Live): void {
  if (isFragile(live.run.guest))
    throw virtError(
      "OPERATION_UNSUPPORTED",
      "without KVM, QEMU crashes on a change of hardware once a vCPU has been unplugged: use --config, and start the domain again",
    );
}

async function learnVcpus(live: Live): Promise<void> {
  const { definition, monitor, notes, limits } = live.run.guest;
  const [known, present] = [enabledVcpus(definition), await presentVcpus(monitor)];
  if (known.join() === present.join()) return;
  const gone = known.filter((id) => !present.includes(id));
  notes.spentVcpus = (notes.spentVcpus ?? 0) + gone.length;
  Object.assign(definition, withVcpus(definition, present));
  await storeLive(live);
  if (isFragile(live.run.guest))
    await live.domains.taint(
      live.run,
      "a vCPU was unplugged without KVM, and QEMU may crash when the guest reboots",
    );
  const added = present.filter((id) => !known.includes(id));
  live.domains.announce(
    live.domain,
    ...added.map((id) => ({ deviceAdded: { alias: `vcpu${id}` } })),
    ...gone.map((id) => ({ deviceRemoved: { alias: `vcpu${id}` } })),
  );
  await limits.placeThreads();
}

/** Deals with all that the guest has let go of. */
async function settle(live: Live): Promise<void> {
  const { departures, definition } = live.run.guest;
  for (const alias of departures.gone) {
    departures.gone.delete(alias);
    const found = deviceByAlias(definition.devices, alias);
    if (found) {
      await release(live, found);
      live.domains.announce(live.domain, { deviceRemoved: { alias } });
    } else if (/^vcpu|^\//.test(alias)) await learnVcpus(live);
  }
}

function cannotModify(what: string): never {
  throw virtError("OPERATION_UNSUPPORTED", `cannot modify ${what} while the domain runs`);
}

async function updateDisk(live: Live, disk: Disk, changed: Disk, force: boolean): Promise<void> {
  for (const key of ["device", "serial", "wwn", "shareable", "bootOrder"] as const) {
    if (changed[key] !== undefined && changed[key] !== disk[key]) cannotModify(`field '${key}' of the disk`);
  }
  if (changed.target.bus !== disk.target.bus) cannotModify("field 'bus' of the disk");
  if ((changed.driver.cache ?? disk.driver.cache) !== disk.driver.cache)
    cannotModify("field 'cache' of the disk");
  await changeMedium(live, disk, changed, force);
  disk.snapshot = changed.snapshot ?? disk.snapshot;
  if (disk.source) disk.source.startupPolicy = changed.source?.startupPolicy;
}

async function updateDisplay({ run }: Live, display: Graphics, changed: Graphics): Promise<void> {
  if (!changed.autoport && changed.port !== display.port) cannotModify("the port of a display");
  if (
    changed.listens[0]?.type !== display.listens[0]?.type ||
    (changed.listen ?? display.listen) !== display.listen
  )
    cannotModify("where a display listens");
  if ((changed.passwd === undefined) !== (display.passwd === undefined))
    cannotModify("whether a display has a password");
  await setPassword(run.guest.monitor, changed);
  Object.assign(display, { passwd: changed.passwd, passwdValidTo: changed.passwdValidTo });
}

export class QemuHotplug implements Hotplug<QemuGuest> {
  constructor(private readonly history: QemuHistory) {}

  async attach(domain: Domain<QemuGuest>, given: SomeDevice): Promise<void> {
    const live = await this.#settled(domain);
    requireSound(live);
    await attach(live, given);
  }

  async detach(domain: Domain<QemuGuest>, found: SomeDevice): Promise<void> {
    const live = await this.#settled(domain);
    const { devices } = live.run.guest.definition;
    if (!everyDevice(devices).some(({ device }) => device === found.device)) return;
    requireSound(live);
    requirePluggable(found, "unplugged");
    lifecycleOf(found).requireIdle(live);
    const { alias, address } = placeOf(found);
    if (!alias) return release(live, found);
    const inSlot = allDevices(devices).filter(
      ({ address: other }) =>
        address?.type === "pci" &&
        other?.type === "pci" &&
        other.bus === address.bus &&
        other.slot === address.slot,
    );
    if (inSlot.length > 1)
      throw virtError("OPERATION_FAILED", `cannot hot unplug multifunction PCI device: ${alias}`);
    await unplug(live, alias);
    await settle(live);
  }

  async update(
    domain: Domain<QemuGuest>,
    found: SomeDevice,
    changed: SomeDevice,
    force: boolean,
  ): Promise<void> {
    const live = await this.#settled(domain);
    if (found.kind === "disks" && changed.kind === "disks")
      await updateDisk(live, found.device, changed.device, force);
    if (found.kind === "graphics" && changed.kind === "graphics")
      await updateDisplay(live, found.device, changed.device);
    if (found.kind === "memories" && changed.kind === "memories")
      await resizeMemory(live, found.device, changed.device);
  }

  async setVcpus(domain: Domain<QemuGuest>, ids: number[]): Promise<void> {
    const live = await this.#settled(domain);
    const { definition, monitor } = live.run.guest;
    const enabled = enabledVcpus(definition);
    const more = ids.filter((id) => !enabled.includes(id));
    if (more.length > 0) requireSound(live);
    try {
      await plugVcpus(monitor, more);
      const sockets = await vcpuSockets(monitor);
      for (const id of enabled.filter((one) => !ids.includes(one)).reverse()) {
        // Without KVM, QEMU empties the socket and never says so.
        const isGone = async (): Promise<boolean> => !(await presentVcpus(monitor)).includes(id);
        if (!(await unplug(live, sockets[id]?.["qom-path"] ?? "", isGone)))
          throw virtError(
            "OPERATION_TIMEOUT",
            "vcpu unplug request timed out. The vCPU goes when the guest lets go of it",
          );
      }
    } finally {
      await learnVcpus(live);
    }
  }

  follow(domain: Domain<QemuGuest>, run: Run<QemuGuest>): void {
    const { domains } = this.history.site;
    run.guest.departures.onGone = () =>
      domains.react(domain, run, "device removal", () => this.#settled(domain));
  }

  async recover(domain: Domain<QemuGuest>): Promise<void> {
    const live = requireLive({ ...this.history.site, domain });
    const { definition, departures } = live.run.guest;
    const plugged = await pluggedIds(live);
    for (const one of everyDevice(definition.devices)) {
      const { alias } = placeOf(one);
      if (!alias || plugged.has(alias) || lifecycleOf(one).obstacle) continue;
      const steps = await stepsOf(live, one, plainWiring);
      if (steps.some(({ flag, properties }) => flag === "-device" && properties.id === alias))
        departures.gone.add(alias);
    }
    await settle(live);
    if (definition.vcpu.count > 1 && chipsetOf(definition.os.type.machine) !== "virt") await learnVcpus(live);
  }

  async #settled(domain: Domain<QemuGuest>): Promise<Live> {
    await this.history.settle(domain);
    const live = requireLive({ ...this.history.site, domain });
    await settle(live);
    return live;
  }
}

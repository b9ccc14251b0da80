import type { RunningService, ServiceContext } from "@virtbus/bus";
import {
  Domains,
  dumpHandlers,
  type HookSettings,
  nodeHardwareHandlers,
  serveDomains,
  tuningHandlers,
} from "@virtbus/lifecycle";
import {
  bind,
  Capabilities,
  CpuModels,
  DomainAgent,
  DomainBackups,
  DomainBlockJobs,
  DomainChannels,
  DomainControl,
  DomainDisks,
  DomainDisplay,
  DomainDumps,
  DomainGraphics,
  DomainMigration,
  DomainPlacement,
  DomainSnapshots,
  DomainTuning,
  ErrorOrigin,
  GuestSleep,
  GuestSystem,
  NodeHardware,
  QemuNative,
} from "@virtbus/protocol";
import { qemuAccount } from "./account.js";
import { backupHandlers } from "./backup/handlers.js";
import { diskHandlers } from "./block/disk-handlers.js";
import { blockJobHandlers } from "./block/job-handlers.js";
import { agentHandlers } from "./handlers/agent.js";
import { capabilityHandlers } from "./handlers/capabilities.js";
import { channelHandlers } from "./handlers/channels.js";
import { controlHandlers } from "./handlers/control.js";
import { cpuModelHandlers } from "./handlers/cpu-models.js";
import { displayHandlers } from "./handlers/display.js";
import { graphicsHandlers } from "./handlers/graphics.js";
import { guestSystemHandlers } from "./handlers/guest-system.js";
import { nativeHandlers } from "./handlers/native.js";
import { sleepHandlers } from "./handlers/sleep.js";
import { QemuHistory } from "./history/history.js";
import { snapshotFilesOf } from "./history/uses.js";
import { QemuHotplug } from "./hotplug/hotplug.js";
import { Qemu } from "./hypervisor.js";
import { migrationHandlers } from "./migration/handlers.js";
import { QemuMigrations } from "./migration/migrations.js";
import { snapshotHandlers } from "./snapshots/handlers.js";
import { placementHandlers } from "./tuning/handlers.js";

export interface QemuSettings extends HookSettings {
  /** The user that QEMU runs as. */
  qemuUser?: string;
}

export async function startQemuDriver(
  context: ServiceContext,
  settings: QemuSettings = {},
): Promise<RunningService> {
  const qemu = new Qemu(context, qemuAccount(settings.qemuUser));
  const domains = new Domains(qemu, "qemu-driver", context, settings);
  const history = new QemuHistory(domains, qemu, context);
  domains.history = history;
  domains.fileUses.snapshotsOf = (domain) => snapshotFilesOf(history.site, domain);
  domains.hotplug = new QemuHotplug(history);
  const migrations = new QemuMigrations(history, context);
  domains.migrations = migrations;
  // So that the first client does not wait for the probe.
  domains.inBackground("probing QEMU", qemu.emulators.get(undefined));
  const service = await serveDomains(domains, context, {
    origin: ErrorOrigin.QEMU,
    bindings: [
      ...bind(Capabilities, capabilityHandlers(qemu, context.bus.host)),
      ...bind(DomainDisplay, displayHandlers(domains)),
      ...bind(DomainGraphics, graphicsHandlers(domains)),
      ...bind(DomainDumps, dumpHandlers(domains)),
      ...bind(DomainTuning, tuningHandlers(domains)),
      ...bind(DomainPlacement, placementHandlers(domains)),
      ...bind(CpuModels, cpuModelHandlers(qemu.emulators)),
      ...bind(DomainAgent, agentHandlers(domains)),
      ...bind(GuestSystem, guestSystemHandlers(domains)),
      ...bind(GuestSleep, sleepHandlers(domains)),
      ...bind(DomainControl, controlHandlers(domains)),
      ...bind(DomainChannels, channelHandlers(domains)),
      ...bind(NodeHardware, nodeHardwareHandlers),
      ...bind(QemuNative, nativeHandlers(domains, qemu)),
      ...bind(DomainSnapshots, snapshotHandlers(history)),
      ...bind(DomainBackups, backupHandlers(history)),
      ...bind(DomainBlockJobs, blockJobHandlers(history)),
      ...bind(DomainMigration, migrationHandlers(migrations)),
      ...bind(DomainDisks, diskHandlers(history)),
    ],
  });
  qemu.sweep();
  history.recover();
  return {
    stop() {
      history.close();
      migrations.close();
      return service.stop();
    },
  };
}

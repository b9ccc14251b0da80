import { join } from "node:path";
import { AuditTrail, type RunningService, type ServiceContext } from "@virtbus/bus";
import { findGroupId, isPrivileged, type Layout, Rollback } from "@virtbus/host";
import {
  bind,
  Connection,
  DomainCallbacks,
  OldDomainCallbacks,
  OldLists,
  SavingWithParams,
  virtError,
} from "@virtbus/protocol";
import type { Door } from "./access/door.js";
import { Gatekeeper } from "./access/gatekeeper.js";
import type { OidcSettings } from "./access/oidc.js";
import { Pki } from "./access/pki.js";
import { PolicyFile } from "./access/policy.js";
import { Addressing } from "./fleet/addressing.js";
import { Fleet, REAL_SCHEMES } from "./fleet/fleet.js";
import { FlowControl } from "./flow-control/flow-control.js";
import { autodestroyBindings } from "./handlers/autodestroy.js";
import { callbackHandlers } from "./handlers/callbacks.js";
import { connectionHandlers } from "./handlers/connection.js";
import { directoryBindings } from "./handlers/directory.js";
import { migrationBindings } from "./handlers/migration.js";
import { objectCallbackBindings } from "./handlers/object-callbacks.js";
import { oldCallbackHandlers } from "./handlers/old-callbacks.js";
import { oldListHandlers } from "./handlers/old-lists.js";
import { saveParamsHandlers } from "./handlers/save-params.js";
import { type HttpSettings, listenForHttp } from "./http/listener.js";
import { Destinations } from "./migration/destinations.js";
import { Router } from "./router.js";
import type { Reception } from "./rpc/listener.js";
import { RpcClient } from "./rpc/rpc-client.js";
import { listenAt } from "./rpc/sockets.js";
import { listenWithTls } from "./rpc/tls.js";

export interface GatewaySettings extends OidcSettings, HttpSettings {
  /** The group whose members get full access. By default "libvirt", if it exists and we are root. */
  socketGroup?: string;
  /** Where to serve qemu+tls://. By default nowhere. */
  tls?: string;
}

export function socketPaths({ sockets }: Layout): { readWrite: string; readOnly: string } {
  return { readWrite: join(sockets, "libvirt-sock"), readOnly: join(sockets, "libvirt-sock-ro") };
}

function trustedGroup({ socketGroup }: GatewaySettings): number | undefined {
  if (socketGroup === undefined) return isPrivileged() ? findGroupId("libvirt") : undefined;
  const gid = findGroupId(socketGroup);
  if (gid === undefined) throw virtError("INVALID_ARG", `there is no group '${socketGroup}'`);
  return gid;
}

export async function startGateway(
  { bus, layout, log }: ServiceContext,
  settings: GatewaySettings = {},
): Promise<RunningService> {
  const paths = socketPaths(layout);
  const gid = trustedGroup(settings);
  // As with libvirtd, everyone may look at the system's guests, but not at a user's own.
  const doors: [string, Door][] = [
    [paths.readOnly, { readOnly: true, open: isPrivileged(), gid }],
    [paths.readWrite, { readOnly: false, gid }],
  ];

  await using undo = new Rollback(log);
  const audit = new AuditTrail(bus, log);
  undo.add(() => audit.close());
  const gatekeeper = new Gatekeeper({ bus, layout, log }, audit, settings);
  undo.add(() => gatekeeper.close());
  const fleet = new Fleet({ bus, layout, log }, audit);
  undo.add(() => fleet.close());
  const hypervisors = new Map(REAL_SCHEMES.map((scheme) => [scheme, fleet.replica(scheme)]));
  const addressing = new Addressing(bus, fleet);
  const router = new Router(audit, [
    ...bind(Connection, connectionHandlers(addressing)),
    ...migrationBindings(new Destinations(addressing, fleet, paths.readWrite)),
    ...bind(DomainCallbacks, callbackHandlers),
    ...objectCallbackBindings(),
    ...bind(OldLists, oldListHandlers),
    ...bind(OldDomainCallbacks, oldCallbackHandlers),
    ...bind(SavingWithParams, saveParamsHandlers),
    ...directoryBindings,
    ...autodestroyBindings(log),
  ]);
  const flowControl = new FlowControl();
  undo.add(() => flowControl.close());
  const reception: Reception = {
    gatekeeper,
    log,
    serve: (socket, identity) => new RpcClient(socket, identity, router, flowControl, log),
  };
  for (const [path, door] of doors) undo.add((await listenAt(path, door, reception)).close);
  if (settings.tls !== undefined)
    undo.add((await listenWithTls(settings.tls, new Pki(new PolicyFile(layout)), reception)).close);
  const site = { bus, log, router, gatekeeper, flowControl, hypervisors, addressing, fleet };
  undo.add((await listenForHttp(site, layout, settings)).close);
  return { stop: undo.keep() };
}

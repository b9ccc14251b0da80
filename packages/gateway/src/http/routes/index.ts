import { Caller, Health } from "@virtbus/client/schemas";
import type { ObjectRef } from "@virtbus/protocol";
import * as v from "valibot";
import { domains } from "../domain-kind.js";
import { openApiDocument } from "../openapi.js";
import { json } from "../outputs.js";
import { HttpError } from "../problems.js";
import { publicRoute, type Route, route } from "../route.js";
import { PERMISSIONS, type Visit } from "../visit.js";
import { consoleRoutes } from "./consoles.js";
import { domainDeviceRoutes } from "./domain-devices.js";
import { domainRoutes } from "./domains.js";
import { eventsRoute } from "./events.js";
import { filesystemPoolRoutes } from "./filesystem-pools.js";
import { hostDeviceRoutes } from "./host-devices.js";
import { hostRoutes } from "./hosts.js";
import { jobRoutes } from "./jobs.js";
import { logRoutes } from "./logs.js";
import { metricsRoute } from "./metrics.js";
import { filters, networkRoutes, networks } from "./networks.js";
import { poolRoutes, pools } from "./pools.js";
import { snapshotRoutes } from "./snapshots.js";
import { statsRoutes } from "./stats.js";
import { volumeRoutes } from "./volumes.js";

let document: Record<string, unknown> | undefined;

export const routes: Route[] = [
  publicRoute("/healthz", {
    ...{ operation: "getHealth", summary: "Tell whether the gateway has its bus", output: json(Health) },
    handle({ bus }) {
      if (!bus.connected) throw new HttpError(503, "OPERATION_FAILED", "the bus is down");
      return { status: "ok" as const };
    },
  }),
  publicRoute("/openapi.json", {
    ...{ operation: "getOpenApi", summary: "Read this API's description" },
    output: json(v.record(v.string(), v.unknown())),
    handle: () => (document ??= openApiDocument(routes)),
  }),
  route("GET", "/v1/whoami", {
    ...{ operation: "whoami", summary: "Show who the caller is, and what they may do", needs: "a token" },
    output: json(Caller),
    handle: ({
      visit: {
        identity: { caller, roles, rights, expires },
      },
    }) => ({
      ...{ name: caller.name, roles: [...roles], expires: expires?.toISOString() },
      permissions: PERMISSIONS.filter((permission) => rights.somewhere(permission)),
    }),
  }),
  eventsRoute,
  metricsRoute,
  ...hostRoutes,
  ...hostDeviceRoutes,
  ...domainRoutes,
  ...domainDeviceRoutes,
  ...statsRoutes,
  ...consoleRoutes,
  ...snapshotRoutes,
  ...jobRoutes,
  ...logRoutes,
  ...networkRoutes,
  ...poolRoutes,
  ...volumeRoutes,
  ...filesystemPoolRoutes,
];

const KINDS: Record<string, { find(visit: Visit, id: string): Promise<ObjectRef> }> = {
  domains,
  networks,
  filters,
  pools,
};

/** The object that a request is about, so that the audit trail can name it when the request is refused. */
export async function subjectOf(
  visit: Visit,
  { path }: Route,
  params: { uuid?: string; name?: string },
): Promise<ObjectRef | undefined> {
  const collection = path.split("/")[2] ?? "";
  const id = params.uuid ?? params.name;
  return id === undefined
    ? undefined
    : KINDS[collection === "logs" ? "domains" : collection]?.find(visit, id).catch(() => undefined);
}

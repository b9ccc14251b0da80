import { type Call, hasFlag } from "./call.js";
import { isVirtError, virtError } from "./errors.js";
import { DomainDefinitions, DomainMigration } from "./generated/calls.js";
import { MigrateFlag } from "./generated/enums.js";
import type {
  DomainRecord,
  DomainRef,
  MigrateBeginRequest,
  MigratePrepareRequest,
} from "./generated/messages.js";
import { isActive } from "./list-filter.js";
import { textParam, withText } from "./typed-params.js";

/** One end of a migration, however it is reached. */
export interface MigrationEnd {
  call<Request extends object, Reply extends object>(
    call: Call<Request, Reply>,
    request: NoInfer<Request>,
  ): Promise<Reply>;
}

async function begin(source: MigrationEnd, request: MigrateBeginRequest): Promise<MigratePrepareRequest> {
  const { cookie, xml } = await source.call(DomainMigration.domainMigrateBegin3Params, request);
  return { cookie, flags: request.flags, params: withText(request.params, "destination_xml", xml) };
}

export async function migrationObstacles(
  source: MigrationEnd,
  destination: MigrationEnd,
  request: MigrateBeginRequest,
): Promise<string[]> {
  return (await destination.call(DomainMigration.domainMigrateGetObstacles, await begin(source, request)))
    .obstacles;
}

/** Takes the five steps as libvirt's clients do. Neither end relies on it to get to the last. */
export async function migrate(
  source: MigrationEnd,
  destination: MigrationEnd,
  request: MigrateBeginRequest,
): Promise<DomainRef> {
  const { dom, flags } = request;
  const begun = await begin(source, request);
  const prepared = await destination.call(DomainMigration.domainMigratePrepare3Params, begun);
  const name = textParam(begun.params, "destination_name") ?? dom.name;
  const params = withText(withText(begun.params, "migrate_uri", prepared.uri), "destination_name", name);
  const finish = async (cookie: Uint8Array, cancelled: boolean): Promise<DomainRef> =>
    (await destination.call(DomainMigration.domainMigrateFinish3Params, { params, cookie, flags, cancelled }))
      .dom;
  const confirm = (cancelled: boolean): Promise<unknown> =>
    source.call(DomainMigration.domainMigrateConfirm3Params, {
      dom,
      params,
      cookie: prepared.cookie,
      flags,
      cancelled,
    });

  const performed = hasFlag(flags, MigrateFlag.OFFLINE)
    ? prepared
    : await source
        .call(DomainMigration.domainMigratePerform3Params, { dom, params, cookie: prepared.cookie, flags })
        .catch(async (error: unknown) => {
          // The destination knows best why its QEMU ended.
          const its = await finish(prepared.cookie, true).catch((failure: unknown) => failure);
          throw isVirtError(error, "OPERATION_FAILED") && isVirtError(its, "INTERNAL_ERROR") ? its : error;
        });
  const arrived = await finish(performed.cookie, false).catch(async (error: unknown) => {
    await confirm(true).catch(() => {});
    throw error;
  });
  // The guest has moved whatever the source says now, but a definition that it kept must be told of.
  await confirm(false).catch((error: unknown) => {
    if (hasFlag(flags, MigrateFlag.OFFLINE)) throw error;
  });
  return arrived;
}

/** What it takes to move a domain as it is: live if it runs, and with its definition if it has one. */
export function wholeMove(record: DomainRecord, more: number): MigrateBeginRequest {
  const { LIVE, OFFLINE, AUTO_CONVERGE, PERSIST, UNDEFINE_SOURCE, UNSAFE } = MigrateFlag;
  const how = isActive(record) ? LIVE | AUTO_CONVERGE | more : OFFLINE | (more & UNSAFE);
  return { dom: record.dom, params: [], flags: how | (record.persistent ? PERSIST | UNDEFINE_SOURCE : 0) };
}

/** Unlike libvirt's offline migration, it moves a stopped domain only to where it could start. */
export async function moveDomain(
  source: MigrationEnd,
  destination: MigrationEnd,
  record: DomainRecord,
  more: number,
): Promise<void> {
  const request = wholeMove(record, more);
  const obstacles = isActive(record) ? [] : await migrationObstacles(source, destination, request);
  if (obstacles.length > 0) throw virtError("OPERATION_INVALID", obstacles.join("; "));
  const dom = await migrate(source, destination, request);
  if (record.autostart)
    await destination.call(DomainDefinitions.domainSetAutostart, { dom, autostart: true });
}

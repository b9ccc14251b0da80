import { basename, dirname, join } from "node:path";
import type { PoolDefinition } from "@virtbus/conf";
import { type Mount, mountTable, userFiles } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import { devicesOf, type PoolBackend, type Run, targetOf } from "./backend.js";
import { directoryPools } from "./dir.js";

export interface MountRequest {
  source: string;
  /** Without it, mount finds out. */
  type?: string;
  options: string[];
}

export interface MountKind {
  request(pool: PoolDefinition): MountRequest;
  /** Whether a mount that is already at the target is this pool's. */
  owns(pool: PoolDefinition, mount: Mount): Promise<boolean>;
}

const MOUNT_TIMEOUT_MS = 120_000;

export function mountArguments(pool: PoolDefinition, { source, type, options }: MountRequest): string[] {
  const own = pool.mountOptions?.options.map(({ name }) => name) ?? [];
  const all = ["nodev", "nosuid", "noexec", ...options, ...own].join();
  return ["-o", all, ...(type ? ["-t", type] : []), "--source", source, "--target", targetOf(pool)];
}

/** A directory pool whose folder is mounted while it is active. */
export function mountedPools(run: Run, kind: MountKind): PoolBackend {
  const directory = directoryPools();
  const requireResponsive = (pool: PoolDefinition): Promise<unknown> =>
    Promise.all([targetOf(pool), ...devicesOf(pool)].map(userFiles.requireResponsive));
  const answers = (pool: PoolDefinition): Promise<boolean> =>
    Promise.all([requireResponsive(pool), directory.survey(pool)]).then(
      () => true,
      () => false,
    );

  /** The target itself is only looked at when nothing is mounted under its name, since it may be dead. */
  async function mountAt(pool: PoolDefinition): Promise<Mount | undefined> {
    const [target, mounts] = [targetOf(pool), await mountTable()];
    // Behind a mount that hangs, the pool's own mount is known by its name alone.
    const resolved = (path: string): Promise<string> => userFiles.realpath(path).catch(() => path);
    const at = (path: string): Mount | undefined => mounts.findLast((mount) => mount.target === path);
    return (
      at(target) ?? at(join(await resolved(dirname(target)), basename(target))) ?? at(await resolved(target))
    );
  }

  return {
    ...directory,
    check: (pool) => void mountArguments(pool, kind.request(pool)),
    claims: (pool) => [targetOf(pool), kind.request(pool).source],

    async start(pool) {
      const mount = await mountAt(pool);
      if (!mount) {
        await requireResponsive(pool);
        await run("mount", mountArguments(pool, kind.request(pool)), { timeoutMs: MOUNT_TIMEOUT_MS });
      } else if (!(await kind.owns(pool, mount)))
        throw virtError(
          "OPERATION_INVALID",
          `Target '${mount.target}' is already mounted, from '${mount.source}'`,
        );
      await directory.start(pool);
    },

    async stop(pool) {
      const mount = await mountAt(pool);
      if (!mount || !(await kind.owns(pool, mount))) return;
      // The calls that are stuck on a dead mount keep it busy for ever.
      const how = (await answers(pool)) ? [] : ["--force", "--lazy", "--internal-only"];
      await run("umount", [...how, "--no-canonicalize", mount.target], { timeoutMs: MOUNT_TIMEOUT_MS });
    },

    // Without the mount, new volumes would fill the file system below it.
    volumes: {
      ...directory.volumes,
      async draft(pool, order) {
        if (await mountAt(pool)) return directory.volumes.draft(pool, order);
        throw virtError(
          "OPERATION_INVALID",
          `'${targetOf(pool)}' is no longer mounted. Stop the pool and start it again`,
        );
      },
    },
  };
}

import type { PoolDefinition, PoolSource } from "@virtbus/conf";
import { unlessUnresponsive, userFiles } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { isUnfinished } from "../unfinished.js";
import {
  devicesOf,
  type PoolBackend,
  type Run,
  SLOW,
  type Volume,
  type VolumeStore,
  volumeExists,
} from "./backend.js";
import { eraseSignatures, requireBlank } from "./signatures.js";

const Report = v.object({
  report: v.tuple([v.record(v.string(), v.array(v.record(v.string(), v.string())))]),
});

/** LVM's own rule, which also keeps a name from being taken for an option or a path. */
function lvmName(name: string): string {
  if (/^[\w+.][\w+.-]{0,126}$/.test(name) && !/^\.\.?$/.test(name)) return name;
  throw virtError("INVALID_ARG", `'${name}' is not a name that LVM allows: use letters, digits and + _ . -`);
}

const groupOf = ({ name, source }: PoolDefinition): string => lvmName(source.name ?? name);
const size = (bytes: number): string => `${Math.max(1, Math.ceil(bytes / 1024))}k`;

/** Where no udev runs, as in a container, LVM must make the device nodes itself. */
function lvmThrough(run: Run): (...args: string[]) => Promise<string> {
  return async (...args) =>
    run("lvm", args, {
      ...SLOW,
      env: (await userFiles.exists("/run/udev/control")) ? {} : { DM_DISABLE_UDEV: "1" },
    });
}

const realPaths = (paths: string[]): Promise<string[]> =>
  Promise.all(paths.map(async (path) => (await userFiles.realpath(path).catch(unlessUnresponsive)) ?? path));

async function report(
  run: Run,
  command: string,
  columns: string,
  ...args: string[]
): Promise<Record<string, string>[]> {
  const options = ["--reportformat", "json", "--units", "b", "--nosuffix", "--options", columns];
  const { report } = v.parse(Report, JSON.parse(await run("lvm", [command, ...options, ...args])));
  return Object.values(report[0]).flat();
}

function logicalVolumes(run: Run): VolumeStore {
  const lvm = lvmThrough(run);
  const remove = async (pool: PoolDefinition, name: string): Promise<void> =>
    void (await lvm("lvremove", "--force", `${groupOf(pool)}/${name}`));

  async function all(pool: PoolDefinition): Promise<Volume[]> {
    const group = groupOf(pool);
    const columns = "lv_name,lv_uuid,lv_attr,lv_size,origin,seg_pe_ranges,vg_extent_size";
    const volumes = new Map<string, Volume>();
    for (const row of await report(run, "lvs", columns, "--segments", group)) {
      const {
        lv_name: name = "",
        lv_uuid: key = "",
        lv_attr: attributes = "",
        seg_pe_ranges: ranges = "",
      } = row;
      // One that is not active has no device, and a thin pool only holds others.
      if (attributes[4] !== "a" || attributes[0] === "t") continue;
      const unit = Number(row.vg_extent_size);
      const devices = [...ranges.matchAll(/(\/\S+):(\d+)-(\d+)/g)].map(([, path = "", first, last]) => ({
        path,
        extents: [{ start: Number(first) * unit, end: (Number(last) + 1) * unit }],
      }));
      const block = {
        bytes: Number(row.lv_size),
        source: { devices: [...(volumes.get(name)?.block?.source?.devices ?? []), ...devices] },
        origin: row.origin && !row.origin.startsWith("[") ? `/dev/${group}/${row.origin}` : undefined,
      };
      volumes.set(name, { pool, name, key, path: `/dev/${group}/${name}`, type: "block", block });
    }
    return [...volumes.values()];
  }

  const list = async (pool: PoolDefinition): Promise<Volume[]> =>
    (await all(pool)).filter(({ name }) => !isUnfinished(name));

  return {
    type: "block",
    pathFor: (pool, name) => `/dev/${groupOf(pool)}/${name}`,
    formats: [],
    list,
    find: async (pool, name) => (await list(pool)).find((volume) => volume.name === name),

    async draft(pool, { volume, bytes, unfinished, undo }) {
      const [group, name] = [groupOf(pool), lvmName(volume.name)];
      if ((await report(run, "lvs", "lv_name", group)).some((row) => row.lv_name === name))
        throw volumeExists(name);
      const origin = volume.backingStore?.path;
      if (origin !== undefined && !(await list(pool)).some(({ path }) => path === origin))
        throw virtError(
          "INVALID_ARG",
          `the backing store '${origin}' is not a volume of pool '${pool.name}'`,
        );
      // All its space is reserved, whatever the allocation: LVM drops a sparse volume that fills up, with its data.
      const from = origin ? ["--snapshot", origin] : ["--wipesignatures", "y", group];
      await lvm("lvcreate", "--yes", "--name", unfinished, "--size", size(bytes), ...from);
      undo.add(() => remove(pool, unfinished));
      return {
        path: `/dev/${group}/${unfinished}`,
        publish: async () => void (await lvm("lvrename", group, unfinished, name)),
      };
    },

    async sweep(pool, abandoned) {
      for (const { name } of await all(pool)) if (abandoned(name)) await remove(pool, name);
    },

    async remove({ pool, name, path }, wipe) {
      // lvremove would take them along without asking.
      const snapshot = (await report(run, "lvs", "lv_name,lv_attr,origin", groupOf(pool))).find(
        ({ origin, lv_attr = "" }) => origin === name && /^s/i.test(lv_attr),
      );
      if (snapshot)
        throw virtError(
          "OPERATION_INVALID",
          `'${path}' is the backing store of '${snapshot.lv_name}'. Delete that first`,
        );
      await wipe();
      await remove(pool, name);
    },

    resize: async ({ pool, name }, bytes) =>
      void (await lvm("lvresize", "--force", "--size", size(bytes), `${groupOf(pool)}/${name}`)),
  };
}

/** Pools that are LVM volume groups. */
export function logicalPools(run: Run): PoolBackend {
  const lvm = lvmThrough(run);

  async function findSources(): Promise<PoolSource[]> {
    const groups = new Map<string, PoolSource>();
    for (const { vg_name: name, pv_name: path = "" } of await report(run, "pvs", "pv_name,vg_name")) {
      if (!name) continue;
      const devices = [...(groups.get(name)?.devices ?? []), { path, freeExtents: [] }];
      groups.set(name, { hosts: [], devices, name, format: "lvm2" });
    }
    return [...groups.values()];
  }

  /** A group of that name on other devices is somebody else's. */
  async function requireOwnGroup(pool: PoolDefinition): Promise<void> {
    const group = (await findSources()).find(({ name }) => name === groupOf(pool));
    if (!group)
      throw virtError("CONFIG_UNSUPPORTED", `cannot find logical volume group name '${groupOf(pool)}'`);
    const [wanted, found] = [
      await realPaths(devicesOf(pool)),
      await realPaths(group.devices.map(({ path }) => path)),
    ];
    if (wanted.length > 0 && !wanted.some((device) => found.includes(device)))
      throw virtError(
        "CONFIG_UNSUPPORTED",
        `cannot find any matching source devices for logical volume group '${group.name}'`,
      );
  }

  return {
    check: (pool) => void [groupOf(pool), devicesOf(pool)],
    claims: (pool) => [`/dev/${groupOf(pool)}`, ...devicesOf(pool)],
    findSources,

    async build(pool, overwrite) {
      const [group, devices] = [groupOf(pool), devicesOf(pool)];
      if (devices.length === 0) throw virtError("XML_ERROR", "missing storage pool source device name");
      if (overwrite !== "always") for (const device of devices) await requireBlank(run, device);
      // vgcreate would refuse the name only after the devices were erased.
      const namesake = (await findSources()).find(({ name }) => name === group);
      const [ours, theirs] = [
        await realPaths(devices),
        await realPaths(namesake?.devices.map(({ path }) => path) ?? []),
      ];
      const other = theirs.find((device) => !ours.includes(device));
      if (other)
        throw virtError("STORAGE_POOL_BUILT", `a volume group '${group}' already exists on '${other}'`);
      for (const device of devices) await eraseSignatures(run, device);
      await lvm("vgcreate", "--yes", group, ...devices);
    },

    async start(pool) {
      await requireOwnGroup(pool);
      await lvm("vgchange", "--activate", "ly", groupOf(pool));
    },

    async stop(pool) {
      const isOurs = await requireOwnGroup(pool).then(
        () => true,
        () => false,
      );
      if (isOurs) await lvm("vgchange", "--activate", "ln", groupOf(pool));
    },

    // As with a folder, only an empty one is removed.
    async delete(pool) {
      await requireOwnGroup(pool);
      const names = (await report(run, "lvs", "lv_name", groupOf(pool))).map((row) => row.lv_name);
      if (names.length > 0)
        throw virtError(
          "OPERATION_INVALID",
          `volume group '${groupOf(pool)}' still has volumes: ${names.join(", ")}`,
        );
      await lvm("vgremove", groupOf(pool));
      if (devicesOf(pool).length > 0) await lvm("pvremove", ...devicesOf(pool));
    },

    async survey(pool) {
      const [group] = await report(run, "vgs", "vg_size,vg_free", groupOf(pool));
      const [capacity, available] = [Number(group?.vg_size ?? 0), Number(group?.vg_free ?? 0)];
      return { capacity, available, allocation: capacity - available };
    },

    volumes: logicalVolumes(run),
  };
}

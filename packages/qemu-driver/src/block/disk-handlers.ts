import {
  chainOf,
  changedIoTune,
  type Disk,
  type DomainDefinition,
  hasSource,
  type Image,
  ioTuneParams,
  isBlockDevice,
  sourcePath,
} from "@virtbus/conf";
import { failedTo, inspectImage, Rollback, userFiles } from "@virtbus/host";
import { type Domain, parsed, storedForm } from "@virtbus/lifecycle";
import {
  type BlockInfo,
  BlockResizeFlag,
  type DomainDisks,
  type Handlers,
  hasFlag,
  IoTuneFlag,
  limited,
  param,
  type TypedParam,
  virtError,
} from "@virtbus/protocol";
import type { QemuGuest } from "../guest/guest.js";
import type { QemuHistory } from "../history/history.js";
import { findDisk, requireDisk, requireTop, splitIndexed } from "../history/scope.js";
import { formatNode, storageNode } from "../images/nodes.js";
import { executeChange, notAnswering } from "./commands.js";
import { glanceAtNode } from "./graph.js";
import { requireNoJob } from "./starting.js";
import { throttle } from "./throttle.js";

const MAX_PEEK_BYTES = 4 * 1024 * 1024;
const SECTOR = 512;

/** A disk's limits are those of its whole group. */
function retune(definition: DomainDefinition, name: string, params: TypedParam[]): Disk {
  const disk = requireDisk(definition, name);
  const others = definition.devices.disks.filter((other) => other !== disk);
  const joined = params.find(({ field }) => field === "group_name")?.value.text;
  const tune = changedIoTune(
    others.find(({ ioTune }) => joined && ioTune?.group_name === joined)?.ioTune ?? disk.ioTune,
    params,
  );
  for (const one of [
    disk,
    ...others.filter(({ ioTune }) => tune?.group_name && ioTune?.group_name === tune.group_name),
  ])
    one.ioTune = tune;
  return disk;
}

export function diskHandlers(history: QemuHistory): Handlers<typeof DomainDisks, unknown> {
  const { domains, qemu, offline } = history.site;
  const { registry } = domains;

  async function topImage(domain: Domain<QemuGuest>, name: string): Promise<Image> {
    const disk = findDisk(domain.run?.guest.definition ?? parsed(domain.current), name);
    if (!disk) throw virtError("INVALID_ARG", `invalid path ${name} not assigned to domain`);
    await qemu.images.locate(disk);
    return requireTop(chainOf(disk), disk);
  }

  /** If QEMU is stuck, a local image's header says the same. */
  async function capacityOf(guest: QemuGuest | undefined, image: Image): Promise<number> {
    const path = sourcePath(image);
    const node = guest && (await glanceAtNode(guest, image));
    if (node) return node.image["virtual-size"];
    if (guest && !path) throw notAnswering(guest);
    const header = path && !image.source.encryption ? await inspectImage(path, image.format) : undefined;
    return (header ?? (await offline.inspect(image))).capacity;
  }

  async function blockInfo({ run }: Domain<QemuGuest>, image: Image): Promise<BlockInfo> {
    const path = sourcePath(image);
    const stats = path && (await userFiles.stat(path).catch(failedTo(`cannot stat file '${path}'`)));
    const capacity = await capacityOf(run?.guest, image);
    const physical = (path && (await inspectImage(path, "raw"))?.capacity) || capacity;
    let allocation = stats && !isBlockDevice(image) ? stats.blocks * SECTOR : physical;
    // What matters of qcow2 on a device is how far it has grown.
    if (run && isBlockDevice(image) && image.format === "qcow2") {
      const nodes = await run.guest.monitor.glance("query-blockstats", { "query-nodes": true });
      if (!nodes) throw notAnswering(run.guest);
      allocation =
        nodes.find((node) => node["node-name"] === storageNode(image))?.stats.wr_highest_offset ?? allocation;
    }
    return { allocation: BigInt(allocation), capacity: BigInt(capacity), physical: BigInt(physical) };
  }

  return {
    domainGetBlockInfo: async ({ dom, disk }) =>
      blockInfo(registry.get(dom), await topImage(registry.get(dom), disk)),

    async domainBlockPeek({ dom, disk, offset, size }) {
      const image = await topImage(registry.get(dom), disk);
      const path = sourcePath(image);
      if (!path || image.format !== "raw" || image.source.encryption)
        throw virtError(
          "OPERATION_UNSUPPORTED",
          "peeking is only supported for plain raw disks on this host",
        );
      if (size > MAX_PEEK_BYTES || offset > Number.MAX_SAFE_INTEGER)
        throw virtError("OVERFLOW", `cannot peek at ${size} bytes from ${offset}`);
      await using file = await userFiles.open(path, "r").catch(failedTo(`cannot open '${path}'`));
      const { buffer, bytesRead } = await file.read(Buffer.alloc(size), 0, size, Number(offset));
      if (bytesRead < size)
        throw virtError("INVALID_ARG", `'${path}' ends before ${size} bytes from ${offset}`);
      return { data: buffer };
    },

    domainBlockResize: ({ dom, disk: name, size, flags }) =>
      history.changeLive(dom, "block resize", async (live) => {
        const disk = requireDisk(live.run.guest.definition, name);
        requireNoJob(live, disk);
        const bytes =
          Math.ceil((Number(size) * (hasFlag(flags, BlockResizeFlag.BYTES) ? 1 : 1024)) / SECTOR) * SECTOR;
        if (!Number.isSafeInteger(bytes)) throw virtError("OVERFLOW", `the size ${size} is too large`);
        if (bytes === 0) throw virtError("INVALID_ARG", "a disk cannot be resized to nothing");
        const args = { "node-name": formatNode(requireTop(chainOf(disk), disk)), size: bytes };
        await executeChange(live.run.guest, "block_resize", args);
      }),

    async domainSetBlockThreshold({ dom, disk: name, size }) {
      const guest = domains.guest(dom);
      const [dev, wanted] = splitIndexed(name);
      const image = chainOf(requireDisk(guest.definition, dev)).find(
        ({ index }) => (wanted ?? index) === index,
      );
      if (!image) throw virtError("INVALID_ARG", `could not find image '${name}'`);
      const threshold = Math.min(Number(size), Number.MAX_SAFE_INTEGER);
      await executeChange(guest, "block-set-write-threshold", {
        "node-name": storageNode(image),
        "write-threshold": threshold,
      });
    },

    domainSetBlockIoTune: ({ dom, disk: name, params, flags }) =>
      registry.change(dom, "set block I/O limits", async (domain) => {
        const { run, config } = domain.affected(flags);
        const stored = config && parsed(config);
        if (stored) retune(stored, name, params);
        await using undo = new Rollback(domains.log);
        if (run) {
          const { definition, monitor } = run.guest;
          const become = async (wanted: DomainDefinition): Promise<void> => {
            const disk = requireDisk(wanted, name);
            if (hasSource(disk)) await throttle(monitor, disk, disk.ioTune);
            for (const one of definition.devices.disks)
              one.ioTune = requireDisk(wanted, one.target.dev).ioTune;
            run.refresh();
            await domains.storeRun(run);
          };
          const [before, after] = [structuredClone(definition), structuredClone(definition)];
          retune(after, name, params);
          await run.guest.requireResponsive();
          undo.add(() => become(before));
          await become(after);
        }
        if (stored) await domains.storeConfig(domain, storedForm(stored));
        undo.keep();
        const changes = [param.text("disk", name), ...params].map(({ field, value }) => ({
          field: `blkdeviotune.${field}`,
          value,
        }));
        domains.announce(domain, ...(run ? [{ tunable: { params: changes } }] : []));
      }),

    domainGetBlockIoTune({ dom, disk, limit, flags }) {
      const definition = parsed(registry.get(dom).selected(flags));
      const all = ioTuneParams(limit === 0 ? undefined : requireDisk(definition, disk ?? "").ioTune);
      return limited(
        hasFlag(flags, IoTuneFlag.STRINGS_OKAY) ? all : all.filter(({ value }) => value.text === undefined),
        limit,
      );
    },

    domainGetDiskErrors({ dom, limit }) {
      const { definition, ioErrors } = domains.guest(dom);
      if (limit === 0) return { errors: [], count: definition.devices.disks.length };
      const errors = ioErrors.list().slice(0, limit);
      return { errors, count: errors.length };
    },
  };
}

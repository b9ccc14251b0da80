import { join } from "node:path";
import type { Filesystem } from "@virtbus/conf";
import { refuseAny, unsupported } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import type { Command } from "../command.js";
import { isMemoryShared } from "../memory.js";
import { placed } from "./placement.js";
import { virtioDevice, virtioProperties } from "./virtio.js";

const SECURITY_MODELS = { passthrough: "passthrough", mapped: "mapped", squash: "none" };

const octal = (mode: number | undefined): string | undefined =>
  mode === undefined ? undefined : `0${mode.toString(8)}`;

export function virtiofsSocket(directory: string, filesystems: Filesystem[], filesystem: Filesystem): string {
  return filesystem.source.socket ?? join(directory, `fs${filesystems.indexOf(filesystem)}.sock`);
}

function addVirtiofs(command: Command, filesystem: Filesystem, path: string): void {
  const { definition, directory, wiring } = command.plan;
  const { accessMode, readonly, driver, target, alias } = filesystem;
  if (accessMode !== "passthrough") unsupported(`${path}/@accessmode with virtiofs`, accessMode);
  if (readonly) unsupported(`${path}/readonly with virtiofs`);
  const { fileMode, folderMode, multipleDevices } = filesystem;
  refuseAny(path, { "@fmode": fileMode, "@dmode": folderMode, "@multidevs": multipleDevices });
  if (!isMemoryShared(definition)) throw virtError("CONFIG_UNSUPPORTED", "'virtiofs' requires shared memory");
  const [chardev, socket] = [
    `chr-vu-${alias}`,
    virtiofsSocket(directory, definition.devices.filesystems ?? [], filesystem),
  ];
  command.list("-chardev", "socket", {
    id: chardev,
    path: wiring.file({ path: socket, access: "write", what: "socket" }),
  });
  command.device(virtioDevice("vhost-user-fs", filesystem, filesystem.model, `${path}/@model`), {
    ...virtioProperties(driver),
    ...placed(command, filesystem, path),
    chardev,
    tag: target,
    "queue-size": driver?.queue,
  });
}

/** A folder of the host, by 9p or virtiofs. */
export function addFilesystem(command: Command, filesystem: Filesystem, path: string): void {
  const { type, accessMode, driver, source, target, readonly, alias } = filesystem;
  const { model, multipleDevices, fileMode, folderMode } = filesystem;
  if (type !== "mount") unsupported(`${path}/@type`, type);
  if (driver?.format) unsupported(`${path}/driver/@format`, driver.format);
  if (!(source.socket && driver?.type === "virtiofs") && !source.dir?.startsWith("/"))
    throw virtError("CONFIG_UNSUPPORTED", `the shared folder '${source.dir}' must have an absolute path`);
  if (driver?.type === "virtiofs") {
    addVirtiofs(command, filesystem, path);
    return;
  }
  if (!["default", "path"].includes(driver?.type ?? "default"))
    unsupported(`${path}/driver/@type`, driver?.type);
  if (filesystem.binary) unsupported(`${path}/binary`);
  const id = `fsdev-${alias}`;
  // The folder is not lent: the guest gets what QEMU's user may do in it.
  command.list("-fsdev", "local", {
    id,
    path: source.dir,
    security_model: SECURITY_MODELS[accessMode],
    readonly,
    multidevs: multipleDevices === "default" ? undefined : multipleDevices,
    ...{ fmode: octal(fileMode), dmode: octal(folderMode), writeout: driver?.writePolicy },
  });
  command.device(virtioDevice("virtio-9p", filesystem, model, `${path}/@model`), {
    ...placed(command, filesystem, path),
    fsdev: id,
    mount_tag: target,
    ...virtioProperties(driver),
  });
}

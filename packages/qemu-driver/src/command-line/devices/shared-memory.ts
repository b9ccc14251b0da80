import type { SharedMemory } from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import type { Command } from "../command.js";
import { chardevId } from "./character.js";
import { placed } from "./placement.js";

const USUAL_MIB = 4;

/** Memory that the guest shares with programs of the host: a file in /dev/shm, or what a server hands out. */
export function addSharedMemory(command: Command, device: SharedMemory, path: string): void {
  const { name, model, role, size, server, msi, alias } = device;
  const { wiring } = command.plan;
  if (name.includes("/") || /^\.{0,2}$/.test(name))
    throw virtError("XML_ERROR", `the shmem name '${name}' is not the name of a file`);
  const common = { ...placed(command, device, path), master: role && (role === "master" ? "on" : "off") };
  if (model === "ivshmem-plain") {
    const file = wiring.file({
      path: `/dev/shm/${name}`,
      access: "write",
      what: "shared memory",
      create: true,
    });
    const memdev = `shmmem-${alias}`;
    command.json("-object", {
      "qom-type": "memory-backend-file",
      id: memdev,
      "mem-path": file,
      size: (size?.amount ?? USUAL_MIB) * 2 ** 20,
      share: true,
    });
    command.device(model, { ...common, memdev });
  } else if (model === "ivshmem-doorbell") {
    const socket = server?.path ?? unsupported(`${path} without server/@path, of the model`, model);
    command.list("-chardev", "socket", {
      id: chardevId(device),
      path: wiring.file({ path: socket, access: "write", what: "socket" }),
    });
    command.device(model, {
      ...common,
      chardev: chardevId(device),
      vectors: msi?.vectors,
      ioeventfd: msi?.ioEventFd,
    });
  } else unsupported(`${path}/model/@type`, model);
}

import { join } from "node:path";
import type { Tpm } from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { type Command, choose } from "../command.js";
import { placed } from "./placement.js";

export function tpmSocket(directory: string): string {
  return join(directory, "swtpm.sock");
}

export function addTpm(command: Command, tpm: Tpm, path: string): void {
  const { wiring, directory, definition } = command.plan;
  const { model, backend, alias } = tpm;
  const id = `tpm-${alias}`;
  if (tpm !== definition.devices.tpms?.[0]) unsupported(path);
  if (backend.type === "emulator") {
    command.list("-chardev", "socket", {
      id: "chrtpm",
      path: wiring.file({ path: tpmSocket(directory), access: "write", what: "socket" }),
    });
    command.list("-tpmdev", "emulator", { id, chardev: "chrtpm" });
  } else if (backend.type === "passthrough") {
    const device = wiring.file({ path: backend.device ?? "", access: "write", what: "TPM device" });
    command.list("-tpmdev", "passthrough", { id, path: device, "cancel-path": "/dev/null" });
  } else unsupported(`${path}/backend/@type`, backend.type);
  const models: Record<string, string> =
    command.chipset === "virt" ? { "tpm-tis": "tpm-tis-device" } : { "tpm-tis": model, "tpm-crb": model };
  command.device(choose(models, model, `${path}/@model`), {
    ...placed(command, tpm, path),
    tpmdev: id,
  });
}

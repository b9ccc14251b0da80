import { randomUUID } from "node:crypto";
// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { open, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import type { CallContext } from "@virtbus/bus";
import type { Domains } from "@virtbus/lifecycle";
import { type DomainDisplay, type Handlers, virtError } from "@virtbus/protocol";
import type { QemuGuest } from "../guest/guest.js";
import { qemuKeyNumber } from "../keycodes.js";
import { MonitorCourier } from "../launch/couriers.js";

/** Screens are numbered through all heads of all cards. */
function findScreen({ definition }: QemuGuest, screen: number): { device: string | undefined; head: number } {
  const screens = definition.devices.videos
    .filter(({ model }) => model.type !== "none")
    .flatMap(({ alias, model }) =>
      Array.from({ length: model.heads ?? 1 }, (_, head) => ({ device: alias, head })),
    );
  if (screens.length === 0) throw virtError("OPERATION_INVALID", "no screens to take screenshot from");
  const found = screens[screen];
  if (!found) throw virtError("INVALID_ARG", `no such screen ID ${screen}`);
  return found;
}

async function capture(guest: QemuGuest, screen: number): Promise<Buffer> {
  const { monitor, directory } = guest;
  const target = findScreen(guest, screen);
  const path = join(directory, `screen-${randomUUID()}`);
  const file = await open(path, "wx", 0o600);
  try {
    await using courier = new MonitorCourier(guest);
    await monitor.execute("screendump", { filename: await courier.copy(file.fd), format: "png", ...target });
    return await readFile(path);
  } finally {
    await file.close();
    await rm(path, { force: true });
  }
}

export function displayHandlers(domains: Domains<QemuGuest>): Handlers<typeof DomainDisplay, CallContext> {
  return {
    async domainScreenshot({ dom, screen }, context) {
      const image = await capture(domains.guest(dom), screen);
      context.stream().end(image).resume();
      return { text: "image/png" };
    },

    domainSendKey: ({ dom, codeset, holdMs, keycodes }) =>
      domains.changeRun(dom, "send key", async ({ guest }) => {
        const keys = keycodes.map((code) => ({ type: "number", data: qemuKeyNumber(codeset, code) }));
        await guest.monitor.execute("send-key", { keys, "hold-time": holdMs || undefined });
      }),

    domainInjectNMI: ({ dom }) =>
      domains.changeRun(dom, "inject NMI", async ({ guest }) => {
        await guest.monitor.execute("inject-nmi");
      }),
  };
}

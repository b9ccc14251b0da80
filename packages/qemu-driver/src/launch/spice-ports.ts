import { createServer } from "node:net";
import type { DomainDefinition } from "@virtbus/conf";
import { hasCode, systemError } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";

/** Well above where VNC servers take a port by themselves, so that none does between our look and QEMU's bind. */
const FIRST_PORT = 6900;
const LAST_PORT = 65_535;

/** Those that are promised to a QEMU that has not bound them yet. */
const promised = new Set<number>();

function isFree(host: string | undefined, port: number): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const server = createServer().once("error", (error) =>
      hasCode(error, "EADDRINUSE")
        ? resolve(false)
        : reject(systemError(`Cannot listen on '${host}'`, error)),
    );
    server.listen({ host, port }, () => server.close(() => resolve(true)));
  });
}

/** SPICE cannot find a port by itself. Dispose of the result once QEMU is up. */
export async function chooseSpicePort({ devices }: DomainDefinition): Promise<Disposable | undefined> {
  const display = devices.graphics.find(({ type, autoport }) => type === "spice" && autoport);
  if (!display) return undefined;
  for (let port = FIRST_PORT; port <= LAST_PORT; port++) {
    if (promised.has(port)) continue;
    promised.add(port);
    const release = (): void => void promised.delete(port);
    const free = await isFree(display.listen, port).catch((error: unknown) => {
      release();
      throw error;
    });
    if (free) {
      display.port = port;
      return { [Symbol.dispose]: release };
    }
    release();
  }
  throw virtError("INTERNAL_ERROR", "Unable to find an unused port for SPICE");
}

import { virtError } from "@virtbus/protocol";
import type { Devices } from "../devices/devices.js";

const VIRTIO_SERIAL_PORTS = 31;

/** The ports of a kind of controller, handed out lowest first. Port 0 is never one of them. */
class Ports {
  readonly #taken = new Set<string>();
  /** By controller, the first port that has not been looked at. */
  readonly #next = new Map<number, number>();

  constructor(
    private readonly kind: string,
    private readonly controllers: { index: number; lastPort: number }[],
  ) {}

  reserve(index: number, port: number | string): void {
    if (this.#taken.has(`${index} ${port}`)) {
      throw virtError("XML_ERROR", `${this.kind} port ${port} on controller ${index} is already occupied`);
    }
    this.#taken.add(`${index} ${port}`);
  }

  take(only?: number): { index: number; port: number } {
    for (const { index, lastPort } of this.controllers) {
      for (let port = this.#next.get(index) ?? 1; port <= lastPort && (only ?? index) === index; port++) {
        this.#next.set(index, port + 1);
        if (this.#taken.has(`${index} ${port}`)) continue;
        this.reserve(index, port);
        return { index, port };
      }
    }
    throw virtError("XML_ERROR", `No free ${this.kind} ports: add a ${this.kind} controller`);
  }
}

export function assignVirtioSerialPorts({ controllers, channels, consoles }: Devices): void {
  const ports = new Ports(
    "virtio-serial",
    controllers
      .filter(({ type }) => type === "virtio-serial")
      .map(({ index = 0, ports = VIRTIO_SERIAL_PORTS }) => ({ index, lastPort: ports - 1 })),
  );
  for (const { address } of [...consoles, ...channels]) {
    if (address?.type === "virtio-serial" && address.port > 0)
      ports.reserve(address.controller, address.port);
  }
  for (const channel of channels) {
    const given = channel.address?.type === "virtio-serial" ? channel.address : undefined;
    if (channel.target.type !== "virtio" || given?.port) continue;
    const { index, port } = ports.take(given?.controller);
    channel.address = { type: "virtio-serial", controller: index, bus: 0, port };
  }
}

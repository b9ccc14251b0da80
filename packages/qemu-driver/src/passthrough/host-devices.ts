import { type Logger, PATIENT, type Peer, type ServiceContext } from "@virtbus/bus";
import type { DomainDefinition } from "@virtbus/conf";
import { type ProcessIdentity, RecordStore, toProcessRef } from "@virtbus/host";
import type { RunIdentity } from "@virtbus/lifecycle";
import { DeviceClaims, messageOf } from "@virtbus/protocol";
import * as v from "valibot";
import type { QemuAccount } from "../account.js";
import { grantFile } from "../launch/file-access.js";
import type { Loans } from "../launch/loans.js";
import { claimId, type Occasion, type Passed, passedDevices, wantedDevice } from "./wanted.js";

const RETRY_MS = 2000;

/** A run that has asked for devices, under its token. `ended` says that nodedev-driver has yet to hear of its end. */
const Claimant = v.object({ name: v.string(), uuid: v.string(), ended: v.boolean() });
type Claimant = v.InferOutput<typeof Claimant>;

/** The way to nodedev-driver. A run that never had a device of the host never needs it. */
export class HostDevices {
  readonly #driver: Peer;
  readonly #store: RecordStore<Claimant>;
  readonly #claimants: Map<string, Claimant>;
  readonly #log: Logger;

  constructor(
    { bus, log }: ServiceContext,
    directory: string,
    private readonly lender: { account: QemuAccount; loans: Loans },
  ) {
    this.#driver = bus.peer("nodedev-driver");
    this.#log = log;
    this.#store = new RecordStore(directory, Claimant);
    this.#claimants = this.#store.load(log);
    for (const [token, { name, uuid, ended }] of this.#claimants)
      if (ended) this.#releaseLater({ name, uuid, token });
  }

  /** Makes devices of a live definition QEMU's to open, and notes in each what was found for it. */
  async claim(owner: RunIdentity, devices: Passed[], occasion: Occasion): Promise<void> {
    if (devices.length === 0) return;
    const request = { owner, devices: devices.map((device) => wantedDevice(device, occasion)) };
    await this.#note(owner, false);
    const { grants } = await this.#driver.call(DeviceClaims.devicesClaim, request, PATIENT);
    for (const [index, device] of devices.entries()) {
      const { node, usb } = grants[index] ?? {};
      if (!("mac" in device)) device.node = node;
      if (!("mac" in device) && device.type === "usb")
        Object.assign(device.source, node ? { usb, missing: undefined } : { missing: true });
      if (!node) continue;
      using _unreachable = await grantFile(
        { path: node, access: "write", what: "host device" },
        this.lender,
        owner.token,
      );
    }
  }

  /** From now on the devices go back when QEMU ends, even if this service is away. */
  async bind(owner: RunIdentity, process: ProcessIdentity): Promise<void> {
    if (this.#claimants.has(owner.token))
      await this.#driver.call(DeviceClaims.devicesBind, { owner, process: toProcessRef(process) }, PATIENT);
  }

  /** Gives back what a running guest's definition has no more. */
  async prune(owner: RunIdentity, { devices }: DomainDefinition): Promise<void> {
    if (!this.#claimants.has(owner.token)) return;
    const request = { owner, kept: passedDevices(devices).map(claimId) };
    const { nodes } = await this.#driver.call(DeviceClaims.devicesRelease, request, PATIENT);
    for (const node of nodes) await this.lender.loans.returnOne(node, owner.token);
  }

  /** Call when the run has no process any more. It does not fail: while nodedev-driver is away, it goes on trying. */
  async release(owner: RunIdentity): Promise<void> {
    if (!this.#claimants.has(owner.token)) return;
    try {
      await this.#note(owner, true);
      await this.#driver.call(DeviceClaims.devicesRelease, { owner, kept: [] });
      await this.#store.remove(owner.token);
      this.#claimants.delete(owner.token);
    } catch (error) {
      this.#log.debug(`the host devices of '${owner.name}' are not given back yet: ${messageOf(error)}`);
      this.#releaseLater(owner);
    }
  }

  #releaseLater(owner: RunIdentity): void {
    setTimeout(() => void this.release(owner), RETRY_MS).unref();
  }

  async #note({ name, uuid, token }: RunIdentity, ended: boolean): Promise<void> {
    if (this.#claimants.get(token)?.ended === ended) return;
    await this.#store.write(token, { name, uuid, ended });
    this.#claimants.set(token, { name, uuid, ended });
  }
}

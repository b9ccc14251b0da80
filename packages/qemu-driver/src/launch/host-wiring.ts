import { constants, symlinkSync } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { dirname, isAbsolute, join } from "node:path";
import type { NetworkInterface, SecretReference, Vsock } from "@virtbus/conf";
import {
  canAccess,
  Descriptor,
  listenOn,
  openMacvtap,
  openTap,
  openVsock,
  setPersistent,
} from "@virtbus/host";
import { type LogOutput, virtError } from "@virtbus/protocol";
import type { QemuAccount } from "../account.js";
import { FIRST_GUEST_CID, plainWiring } from "../command-line/build.js";
import type { FileNeed, Properties, Wiring } from "../command-line/command.js";
import { PassingKey } from "../images/secret-objects.js";
import { grantFile } from "./file-access.js";
import type { Loans } from "./loans.js";

/** Links of this prefix, in a run's folder, point at the sockets that the run made elsewhere. */
export const OUTSIDE_LINK = "outside-";

const FIRST_INHERITED_FD = 3;
const LAST_GUEST_CID = 65_535;
const VHOST_DEVICE = "/dev/vhost-net";

/** Wires nothing, and notes all that a command line asks for. */
export class Needs implements Wiring {
  readonly files: Map<string, FileNeed> = new Map();
  readonly listeners: string[] = [];
  readonly taps: NetworkInterface[] = [];
  readonly logs: Map<string, LogOutput> = new Map();
  readonly secrets: Map<string, SecretReference> = new Map();

  file(need: FileNeed): string {
    if (!isAbsolute(need.path))
      throw virtError("CONFIG_UNSUPPORTED", `the ${need.what} '${need.path}' must have an absolute path`);
    if (this.files.get(need.path)?.access !== "write") this.files.set(need.path, need);
    return plainWiring.file(need);
  }

  listener(path: string): { fd: number } | { path: string } {
    this.listeners.push(path);
    return plainWiring.listener(path);
  }

  tap(nic: NetworkInterface): Properties {
    this.taps.push(nic);
    return plainWiring.tap(nic);
  }

  log(id: string, output: LogOutput): string | undefined {
    this.logs.set(id, output);
    return plainWiring.log(id, output);
  }

  secret(id: string, reference: SecretReference): { data: string; iv: string } {
    this.secrets.set(id, reference);
    return plainWiring.secret(id, reference);
  }

  keyFile(): string {
    return plainWiring.keyFile();
  }

  vsock(device: Vsock): Properties {
    return plainWiring.vsock(device);
  }
}

/** Meets a command line's needs with descriptors that QEMU inherits. Dispose of it once QEMU has them. */
export class HostWiring implements Wiring, AsyncDisposable {
  /** What QEMU gets from descriptor 3 on. */
  readonly inherited: number[] = [];
  /** Arguments that must come with them. */
  readonly args: string[] = [];
  readonly #owned: (Descriptor | FileHandle)[] = [];
  readonly #files = new Map<string, string>();
  readonly #listeners = new Map<string, number>();
  readonly #logs = new Map<string, string>();
  readonly #taps = new Map<NetworkInterface, Properties>();
  readonly #secrets = new Map<string, { data: string; iv: string }>();
  readonly #key = new PassingKey();
  #keyFile: string | undefined;

  /** Returns the number that QEMU will know the descriptor by. */
  inherit(fd: number): number {
    return this.inherited.push(fd) - 1 + FIRST_INHERITED_FD;
  }

  async provideFile(
    need: FileNeed,
    site: { account: QemuAccount; loans: Loans },
    token: string,
  ): Promise<void> {
    const { handle, reachable } = await grantFile(need, site, token);
    this.#owned.push(handle);
    if (!reachable) this.#files.set(need.path, `/proc/self/fd/${this.inherit(handle.fd)}`);
  }

  provideSecret(id: string, value: Uint8Array): void {
    this.#keyFile ??= `/proc/self/fd/${this.inherit(this.#own(this.#key.file()))}`;
    this.#secrets.set(id, this.#key.encrypt(value));
  }

  /** We listen for QEMU, so clients can connect before it is up, and it needs no access to the folder. */
  provideListener(path: string, directory: string): void {
    if (dirname(path) !== directory) symlinkSync(path, join(directory, OUTSIDE_LINK + this.#listeners.size));
    this.#listeners.set(path, this.inherit(this.#own(listenOn(path, 0o600))));
  }

  /**
   * QEMU only holds the writing end, so while logd is away its writes fail and the guest goes on.
   * With a reading end of its own, a full pipe would freeze the guest.
   */
  provideLog(id: string, pipe: string): void {
    const fd = this.#own(Descriptor.open(pipe, constants.O_WRONLY | constants.O_NONBLOCK));
    const number = this.inherit(fd);
    this.args.push("-add-fd", `fd=${number},set=${number}`);
    this.#logs.set(id, `/dev/fdset/${number}`);
  }

  /** `accelerated` says that the guest runs under KVM, where the kernel can move a virtio card's packets itself. */
  provideTap(nic: NetworkInterface, accelerated: boolean): void {
    const { type, target, driver, model } = nic;
    const tap = (type === "direct" ? openMacvtap : openTap)(target?.dev ?? "");
    const properties: Properties = { fd: String(this.inherit(this.#own(tap))) };
    // From now on the tap goes when QEMU does, whoever is there to see it.
    if (type !== "direct" && target?.managed !== false) setPersistent(tap, false);
    const suits =
      accelerated && model?.startsWith("virtio") && canAccess(VHOST_DEVICE, constants.R_OK | constants.W_OK);
    if (driver === "vhost" && !suits)
      throw virtError("CONFIG_UNSUPPORTED", `vhost-net needs KVM, a virtio model and ${VHOST_DEVICE}`);
    if (suits && driver !== "qemu") {
      Object.assign(properties, {
        vhost: true,
        vhostfd: String(this.inherit(this.#own(Descriptor.open(VHOST_DEVICE, "r+")))),
      });
    }
    this.#taps.set(nic, properties);
  }

  tap(nic: NetworkInterface): Properties {
    return this.#taps.get(nic) ?? plainWiring.tap(nic);
  }

  file({ path }: FileNeed): string {
    return this.#files.get(path) ?? path;
  }

  listener(path: string): { fd: number } | { path: string } {
    const fd = this.#listeners.get(path);
    return fd === undefined ? { path } : { fd };
  }

  log(id: string): string | undefined {
    return this.#logs.get(id);
  }

  secret(id: string, reference: SecretReference): { data: string; iv: string } {
    return this.#secrets.get(id) ?? plainWiring.secret(id, reference);
  }

  keyFile(): string {
    return this.#keyFile ?? plainWiring.keyFile();
  }

  vsock({ cid }: Vsock): Properties {
    const given = cid.auto ? undefined : cid.address;
    const opened = openVsock(given ?? FIRST_GUEST_CID, given ?? LAST_GUEST_CID);
    cid.address = opened.cid;
    return { "guest-cid": opened.cid, vhostfd: String(this.inherit(this.#own(opened.descriptor))) };
  }

  /** Puts the real paths back into QEMU's words. */
  translate(words: string): string {
    const paths = new Map([...this.#files].map(([path, name]) => [name, path]));
    return words.replace(/\/proc\/self\/fd\/\d+/g, (name) => paths.get(name) ?? name);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    for (const owned of this.#owned.splice(0)) {
      if (owned instanceof Descriptor) owned[Symbol.dispose]();
      else await owned.close();
    }
  }

  #own(descriptor: Descriptor): number {
    this.#owned.push(descriptor);
    return descriptor.fd;
  }
}

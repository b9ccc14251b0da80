import { randomUUID } from "node:crypto";
// biome-ignore lint/style/noRestrictedImports: only the run's folder and /dev/vhost-net
import { constants, symlinkSync } from "node:fs";
import { dirname, isAbsolute, join } from "node:path";
import type { NetworkInterface, SecretReference, Vsock } from "@virtbus/conf";
import { queuePairs } from "@virtbus/conf";
import {
  // biome-ignore lint/style/noRestrictedImports: only the run's folder and /dev/vhost-net
  canAccess,
  Descriptor,
  failedTo,
  openMacvtap,
  openTap,
  openVsock,
  setPersistent,
  userFiles,
} from "@virtbus/host";
import { together } from "@virtbus/lifecycle";
import { type LogOutput, virtError } from "@virtbus/protocol";
import type { QemuAccount } from "../account.js";
import { FIRST_GUEST_CID, plainWiring } from "../command-line/build.js";
import type { FileNeed, Properties, Wiring } from "../command-line/command.js";
import type { Images } from "../images/images.js";
import { PassingKey } from "../images/secret-objects.js";
import type { Courier } from "./couriers.js";
import { grantFile } from "./file-access.js";
import type { Loans } from "./loans.js";

/** Links of this prefix, in a run's folder, point at the sockets that the run made elsewhere. */
export const OUTSIDE_LINK = "outside-";

const LAST_GUEST_CID = 65_535;
const VHOST_DEVICE = "/dev/vhost-net";

/** Wires nothing, and notes all that a command line asks for. */
export class Needs implements Wiring {
  readonly files: Map<string, FileNeed> = new Map();
  readonly listeners: string[] = [];
  readonly taps: NetworkInterface[] = [];
  readonly vsocks: Vsock[] = [];
  readonly logs: Map<string, LogOutput> = new Map();
  readonly secrets: Map<string, SecretReference> = new Map();

  file(need: FileNeed): string {
    if (!isAbsolute(need.path))
      throw virtError("CONFIG_UNSUPPORTED", `the ${need.what} '${need.path}' must have an absolute path`);
    if (this.files.get(need.path)?.access !== "write") this.files.set(need.path, need);
    return plainWiring.file(need);
  }

  listener(path: string): { fd: string } | { path: string } {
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
    this.vsocks.push(device);
    return plainWiring.vsock(device);
  }
}

export interface WiringSite {
  account: QemuAccount;
  loans: Loans;
  images: Images;
  /** The folder of the run's sockets. */
  directory: string;
  token: string;
  /** The guest runs under KVM, where the kernel can move a virtio card's packets itself. */
  accelerated: boolean;
  /** Returns a pipe for each. */
  openLogs(outputs: LogOutput[]): Promise<string[]>;
}

/** Meets the needs of a command line, or of one device's part of it, with descriptors. Dispose of it once QEMU has them. */
export class HostWiring implements Wiring, AsyncDisposable {
  readonly #owned: Descriptor[] = [];
  readonly #files = new Map<string, string>();
  readonly #listeners = new Map<string, string>();
  readonly #logs = new Map<string, string>();
  readonly #taps = new Map<NetworkInterface, Properties>();
  readonly #vsocks = new Map<Vsock, Properties>();
  readonly #secrets = new Map<string, { data: string; iv: string }>();
  readonly #key = new PassingKey();
  #keyFile: string | undefined;

  constructor(
    private readonly courier: Courier,
    private readonly site: WiringSite,
  ) {}

  async provide(needs: Needs): Promise<void> {
    for (const [id, reference] of needs.secrets) await this.#provideSecret(id, reference);
    // Files come first: opening the logs empties those that the definition names.
    await together([...needs.files.values()].map((need) => this.#provideFile(need)));
    const pipes = await this.site.openLogs([...needs.logs.values()]);
    for (const [index, id] of [...needs.logs.keys()].entries())
      await this.#provideLog(id, pipes[index] ?? "");
    for (const path of needs.listeners) await this.#provideListener(path);
    for (const nic of needs.taps) await this.#provideTap(nic);
    for (const device of needs.vsocks) await this.#provideVsock(device);
  }

  async #provideFile(need: FileNeed): Promise<void> {
    const unreachable = await grantFile(need, this.site, this.site.token);
    if (unreachable) this.#files.set(need.path, await this.courier.path(this.#own(unreachable)));
  }

  async #provideSecret(id: string, reference: SecretReference): Promise<void> {
    this.#secrets.set(id, this.#key.encrypt(await this.site.images.reveal(reference)));
    this.#keyFile ??= await this.courier.path(this.#own(this.#key.file()));
  }

  /** We listen for QEMU, so clients can connect before it is up, and it needs no access to the folder. */
  async #provideListener(path: string): Promise<void> {
    const { directory } = this.site;
    if (dirname(path) !== directory) symlinkSync(path, join(directory, OUTSIDE_LINK + randomUUID()));
    const listener = await userFiles.listen(path, 0o600).catch(failedTo(`Cannot listen on '${path}'`));
    this.#listeners.set(path, await this.courier.descriptor(this.#own(listener)));
  }

  /**
   * QEMU only holds the writing end, so while logd is away its writes fail and the guest goes on.
   * With a reading end of its own, a full pipe would freeze the guest.
   */
  async #provideLog(id: string, pipe: string): Promise<void> {
    const fd = this.#own(Descriptor.open(pipe, constants.O_WRONLY | constants.O_NONBLOCK));
    this.#logs.set(id, await this.courier.copy(fd));
  }

  async #provideTap(nic: NetworkInterface): Promise<void> {
    const { type, target, driver, model } = nic;
    const [name, queues] = [target?.dev ?? "", queuePairs(nic)];
    /** QEMU has one option for a single descriptor, and another for a list. */
    const oneForEachQueue = async (option: string, open: () => Descriptor): Promise<Properties> => {
      const names: string[] = [];
      while (names.length < queues) names.push(await this.courier.descriptor(this.#own(open())));
      return { [queues > 1 ? `${option}s` : option]: names.join(":") };
    };
    const taps: Descriptor[] = [];
    const properties = await oneForEachQueue("fd", () => {
      const tap = type === "direct" ? openMacvtap(name) : openTap(name, queues > 1);
      taps.push(tap);
      return tap;
    });
    // From now on the tap goes when QEMU does, whoever is there to see it.
    if (taps[0] && type !== "direct" && target?.managed !== false) setPersistent(taps[0], false);
    const suits =
      this.site.accelerated &&
      model?.startsWith("virtio") &&
      canAccess(VHOST_DEVICE, constants.R_OK | constants.W_OK);
    if (driver === "vhost" && !suits)
      throw virtError("CONFIG_UNSUPPORTED", `vhost-net needs KVM, a virtio model and ${VHOST_DEVICE}`);
    if (suits && driver !== "qemu")
      Object.assign(
        properties,
        { vhost: true },
        await oneForEachQueue("vhostfd", () => Descriptor.open(VHOST_DEVICE, "r+")),
      );
    this.#taps.set(nic, properties);
  }

  async #provideVsock(device: Vsock): Promise<void> {
    const given = device.cid.auto ? undefined : device.cid.address;
    const { cid, descriptor } = openVsock(given ?? FIRST_GUEST_CID, given ?? LAST_GUEST_CID);
    device.cid.address = cid;
    this.#vsocks.set(device, {
      "guest-cid": cid,
      vhostfd: await this.courier.descriptor(this.#own(descriptor)),
    });
  }

  tap(nic: NetworkInterface): Properties {
    return this.#taps.get(nic) ?? plainWiring.tap(nic);
  }

  file({ path }: FileNeed): string {
    return this.#files.get(path) ?? path;
  }

  listener(path: string): { fd: string } | { path: string } {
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

  vsock(device: Vsock): Properties {
    return this.#vsocks.get(device) ?? plainWiring.vsock(device);
  }

  /** Puts the real paths back into QEMU's words. */
  translate(words: string): string {
    const paths = new Map([...this.#files].map(([path, name]) => [name, path]));
    return words.replace(/\/proc\/self\/fd\/\d+/g, (name) => paths.get(name) ?? name);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    for (const owned of this.#owned.splice(0)) owned[Symbol.dispose]();
  }

  #own(descriptor: Descriptor): number {
    this.#owned.push(descriptor);
    return descriptor.fd;
  }
}

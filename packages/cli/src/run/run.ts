import { randomUUID } from "node:crypto";
import { finished } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import type { Bus, Peer } from "@virtbus/bus";
import { checkName } from "@virtbus/conf";
import { isPrivileged, layoutOf, Rollback } from "@virtbus/host";
import {
  AddressSource,
  Capabilities,
  DomainDefinitions,
  DomainPower,
  type DomainRef,
  DomainReplication,
  DomainState,
  DomainStatistics,
  isVirtError,
  messageOf,
  type ObjectRef,
  StorageVolumes,
  type VolumeRef,
  virtError,
} from "@virtbus/protocol";
import { addressesOf } from "../addresses.js";
import { audit } from "../audit.js";
import { withBus } from "../connect.js";
import { print, readableSize } from "../listing.js";
import { diskName, guestDocument, type Plan, seedName, volumeDocument } from "./documents.js";
import { type BaseImage, baseImage, existingFile } from "./image.js";
import type { RunOptions } from "./options.js";
import { readGiven, seedFiles, seedImage, sshKeys } from "./seed.js";
import { activeNetwork, activePool, type Progress } from "./surroundings.js";

const POLL_MS = 250;
const REMINDER_MS = 15_000;
/** With these the guest has no address that the host could reach. */
const NO_NETWORK = ["user", "none"];

/** What is read and checked before anything is changed. */
interface Materials {
  plan: Omit<Plan, "kvm" | "pool">;
  image: BaseImage;
  capacity: number;
  seed: Buffer;
}

async function gather(name: string, options: RunOptions, progress: Progress): Promise<Materials> {
  checkName(name);
  const network = options.network ?? (isPrivileged() ? "default" : "user");
  if (options.publish && NO_NETWORK.includes(network))
    throw virtError(
      "INVALID_ARG",
      `--publish needs a network of the host's, and so root, but this guest's is '${network}'`,
    );
  if (options.kernel === undefined && (options.initrd ?? options.append) !== undefined)
    throw virtError("INVALID_ARG", "--initrd and --append need --kernel");
  const image = await baseImage(options.image, options.imageFormat);
  const capacity = options.diskSize ?? image.capacity;
  if (capacity < image.capacity)
    throw virtError("INVALID_ARG", `--disk-size is less than the image's ${readableSize(image.capacity)}`);
  const [kernel, initrd] = await Promise.all(
    [options.kernel, options.initrd].map((file) => (file === undefined ? file : existingFile(file))),
  );
  const keys = await sshKeys(options.sshKey);
  const userData = options.userData === undefined ? undefined : await readGiven(options.userData);
  if (keys.length === 0 && !userData)
    progress("No SSH key was found, so you may be unable to log in. --ssh-key names one");
  const uuid = randomUUID();
  const seed = await seedImage(seedFiles(name, uuid, keys, userData));
  return { plan: { ...options, name, uuid, network, kernel, initrd }, image, capacity, seed };
}

async function makeDisks(
  storage: Peer,
  pool: ObjectRef,
  { plan, image, capacity, seed }: Materials,
  undo: Rollback,
): Promise<string> {
  const create = async (xml: string): Promise<VolumeRef> => {
    const { vol } = await storage.call(StorageVolumes.storageVolCreateXML, { pool, xml, flags: 0 });
    undo.add(() => storage.call(StorageVolumes.storageVolDelete, { vol, flags: 0 }));
    return vol;
  };
  const overlay = await create(volumeDocument(diskName(plan.name), capacity, image));
  const vol = await create(volumeDocument(seedName(plan.name), seed.length));
  const { stream } = await storage.open(StorageVolumes.storageVolUpload, {
    vol,
    offset: 0n,
    length: 0n,
    flags: 0,
  });
  await finished(stream.end(seed).resume());
  return (await storage.call(StorageVolumes.storageVolGetPath, { vol: overlay })).text;
}

/** A network without our DHCP, such as a bridge of the host's, has only the guest's agent to ask. */
async function awaitAddress(
  qemu: Peer,
  dom: DomainRef,
  seconds: number,
  progress: Progress,
): Promise<string> {
  const began = Date.now();
  for (let reminders = 0; Date.now() - began < seconds * 1000; await sleep(POLL_MS)) {
    const [address] = [
      ...(await addressesOf(qemu, dom, AddressSource.LEASE).catch(() => [])),
      ...(await addressesOf(qemu, dom, AddressSource.AGENT).catch(() => [])),
    ];
    if (address) return address;
    if ((await qemu.call(DomainStatistics.domainGetInfo, { dom })).state === DomainState.SHUTOFF)
      throw virtError(
        "OPERATION_FAILED",
        `'${dom.name}' stopped before it had an address. 'virtbus logs' has its output`,
      );
    if (Date.now() - began >= reminders * REMINDER_MS)
      progress(`Waiting for its address${reminders++ > 0 ? ", still" : ""}`);
    else progress();
  }
  throw virtError(
    "OPERATION_TIMEOUT",
    `'${dom.name}' got no address in ${seconds} s. 'virtbus logs' has its output, and --wait 0 would leave it running`,
  );
}

async function launch(
  bus: Bus,
  materials: Materials,
  options: RunOptions,
  progress: Progress,
): Promise<{ address?: string; disk: string }> {
  const { name, network } = materials.plan;
  const qemu = bus.peer("qemu-driver");
  const { records } = await qemu.call(DomainReplication.listDomainRecords, {});
  if (records.some(({ dom }) => dom.name === name))
    throw virtError("OPERATION_INVALID", `there is a guest '${name}' already`);
  const kvm = (await qemu.call(Capabilities.connectGetCapabilities, {})).xml.includes("<domain type='kvm'");
  const networked = !NO_NETWORK.includes(network);
  if (networked) await activeNetwork(bus, network, progress);
  const pool = await activePool(bus, layoutOf(options.root), options.pool, progress);

  await using undo = new Rollback({
    warn: ({ err }, message) => console.error(`virtbus: ${message}: ${messageOf(err)}`),
  });
  progress(`Making a disk of ${readableSize(materials.capacity)} over ${materials.image.path}`);
  const disk = await makeDisks(bus.peer("storage-driver"), pool, materials, undo);

  progress(`Starting '${name}'${kvm ? "" : ", emulated because this host has no KVM"}`);
  // Its UUID is new, so this fails if the name was taken meanwhile, and replaces nothing.
  const xml = guestDocument({ ...materials.plan, kvm, pool: pool.name });
  const { dom } = await qemu.call(DomainDefinitions.domainDefineXMLFlags, { xml, flags: 0 });
  undo.add(() => qemu.call(DomainDefinitions.domainUndefineFlags, { dom, flags: 0 }));
  await qemu.call(DomainPower.domainCreateWithFlags, { dom, flags: 0 });
  undo.add(() =>
    qemu.call(DomainPower.domainDestroyFlags, { dom, flags: 0 }).catch((error: unknown) => {
      if (!isVirtError(error, "OPERATION_INVALID")) throw error;
    }),
  );

  const address =
    networked && options.wait > 0 ? await awaitAddress(qemu, dom, options.wait, progress) : undefined;
  progress(`'${name}' is running`);
  undo.keep();
  return { address, disk };
}

/** Progress goes to standard error. A signal is acted on between steps, so that each can be undone. */
function progressUntilSignal(): Progress {
  let signal: string | undefined;
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.on(name, () => {
      signal = name;
    });
  }
  // A terminal that has gone must not keep us from undoing.
  process.stderr.on("error", () => {});
  return (step) => {
    if (signal) throw virtError("OPERATION_ABORTED", `stopped by ${signal}`);
    if (step) console.error(step);
  };
}

/** From a cloud image to a running guest. If that fails, nothing of the guest is left. */
export async function runGuest(name: string, options: RunOptions): Promise<void> {
  const materials = await gather(name, options, console.error);
  const { uuid } = materials.plan;
  await withBus(options.root, async (bus) => {
    const entry = {
      action: "Run",
      kind: "domain",
      name,
      uuid,
      detail: `image=${JSON.stringify(materials.image.path)}`,
    };
    const { address, disk } = await launch(bus, materials, options, progressUntilSignal()).catch(
      async (error: unknown) => {
        await audit(options, { ...entry, error: messageOf(error) });
        throw error;
      },
    );
    await audit(options, entry);
    const result = { name, uuid, address: address ?? null, disk, published: options.publish ?? [] };
    if (options.json || address) print(options, result, address ?? "");
  });
}

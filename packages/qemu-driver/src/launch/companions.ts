// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders, and the system's virtiofsd
import { chmodSync, constants, existsSync, lchownSync, mkdirSync, readdirSync } from "node:fs";
import { join } from "node:path";
import type { DomainDefinition, Filesystem, Tpm } from "@virtbus/conf";
import {
  Descriptor,
  findProgram,
  // biome-ignore lint/style/noRestrictedImports: only virtbus's own folders, and the system's virtiofsd
  listenOn,
  O_PATH,
  requireProgram,
  SYSTEM_PATH,
  spawnChild,
  userFiles,
} from "@virtbus/host";
import { TOKEN_VARIABLE } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import { type QemuAccount, unprivileged } from "../account.js";
import { virtiofsSocket } from "../command-line/devices/filesystem.js";
import { tpmSocket } from "../command-line/devices/tpm.js";

const VIRTIOFSD_PLACES = ["/usr/libexec/virtiofsd", "/usr/lib/qemu/virtiofsd"];

/** A program that serves one device on a socket, and ends when QEMU hangs up. */
interface Companion {
  socket: string;
  /** It has the listening socket as descriptor 3, and `folder` as 4. */
  argv(): Promise<string[]>;
  folder?(): Descriptor;
}

function swtpm({ backend }: Tpm, directory: string, stateFolder: string, account: QemuAccount): Companion {
  const options = [
    "--ctrl",
    "type=unixio,fd=3",
    "--tpmstate",
    "dir=/proc/self/fd/4,mode=0600",
    "--terminate",
  ];
  return {
    socket: tpmSocket(directory),
    argv: async () =>
      unprivileged(account, [
        requireProgram("swtpm"),
        "socket",
        ...options,
        ...(backend.version === "1.2" ? [] : ["--tpm2"]),
      ]).flat(),
    folder() {
      mkdirSync(stateFolder, { recursive: true, mode: 0o700 });
      chmodSync(stateFolder, 0o700);
      const paths = [stateFolder, ...readdirSync(stateFolder).map((name) => join(stateFolder, name))];
      for (const path of account.separate ? paths : []) lchownSync(path, account.uid, account.gid);
      return Descriptor.open(stateFolder, O_PATH);
    },
  };
}

/** It runs with our own rights, in a sandbox that it makes itself, since it must act as any user of the guest. */
function virtiofsd(filesystem: Filesystem, socket: string): Companion {
  const { source, binary } = filesystem;
  return {
    socket,
    async argv() {
      const program = binary?.path ?? VIRTIOFSD_PLACES.find(existsSync) ?? findProgram("virtiofsd");
      if (!program) throw virtError("OPERATION_FAILED", "Unable to find a satisfying virtiofsd");
      if (!(await userFiles.exists(source.dir ?? "")))
        throw virtError("OPERATION_INVALID", `the virtiofs export directory '${source.dir}' does not exist`);
      const options = [
        `source=${source.dir?.replace(/[\\,]/g, "\\$&")}`,
        binary?.xattr && "xattr",
        binary?.cache && `cache=${binary.cache}`,
        binary?.sandbox && `sandbox=${binary.sandbox}`,
        binary?.lock?.posix && "posix_lock",
        binary?.lock?.flock && "flock",
      ];
      const threads = binary?.threads === undefined ? [] : [`--thread-pool-size=${binary.threads}`];
      return [program, "--fd=3", ...options.flatMap((option) => (option ? ["-o", option] : [])), ...threads];
    },
  };
}

const needsDaemon = ({ driver, source }: Filesystem): boolean =>
  driver?.type === "virtiofs" && !source.socket;

export function hasCompanions({ devices: { tpms = [], filesystems = [] } }: DomainDefinition): boolean {
  return tpms.some(({ backend }) => backend.type === "emulator") || filesystems.some(needsDaemon);
}

/** The programs that a run needs beside QEMU. Their sockets listen from the start, and they run once they have a log. */
export class Companions implements Disposable {
  readonly #waiting: { argv: string[]; descriptors: Descriptor[] }[] = [];

  async prepare(
    { devices }: DomainDefinition,
    directory: string,
    tpmFolder: string,
    account: QemuAccount,
  ): Promise<void> {
    const { tpms = [], filesystems = [] } = devices;
    const all = [
      ...tpms
        .filter(({ backend }) => backend.type === "emulator")
        .map((tpm) => swtpm(tpm, directory, tpmFolder, account)),
      ...filesystems
        .filter(needsDaemon)
        .map((one) => virtiofsd(one, virtiofsSocket(directory, filesystems, one))),
    ];
    for (const { socket, argv, folder } of all) {
      const entry = { argv: await argv(), descriptors: [listenOn(socket, 0o600)] };
      this.#waiting.push(entry);
      if (folder) entry.descriptors.push(folder());
    }
  }

  /** They have the run's token, by which whatever is left of them is found. Returns their pids. */
  start(outputPipe: string, token: string): number[] {
    const pids: number[] = [];
    for (const { argv, descriptors } of this.#waiting) {
      using output = Descriptor.open(outputPipe, constants.O_RDWR | constants.O_NONBLOCK);
      using input = Descriptor.open("/dev/null", "r");
      const fds = [input, output, output, ...descriptors].map(({ fd }) => fd);
      pids.push(spawnChild(argv, { PATH: SYSTEM_PATH, [TOKEN_VARIABLE]: token }, fds).pid);
    }
    this[Symbol.dispose]();
    return pids;
  }

  [Symbol.dispose](): void {
    for (const descriptor of this.#waiting.splice(0).flatMap(({ descriptors }) => descriptors))
      descriptor[Symbol.dispose]();
  }
}

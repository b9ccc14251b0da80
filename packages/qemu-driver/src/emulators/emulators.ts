import { createHash } from "node:crypto";
// biome-ignore lint/style/noRestrictedImports: only /dev/kvm
import { type Stats, statSync } from "node:fs";
import { machine, release } from "node:os";
import { isAbsolute } from "node:path";
import type { Logger } from "@virtbus/bus";
import { cpuFlags, failedTo, findProgram, RecordStore, userFiles } from "@virtbus/host";
import { messageOf, virtError } from "@virtbus/protocol";
import { KVM_DEVICE, type QemuAccount } from "../account.js";
import { acceleratorOf, Emulator } from "./emulator.js";
import { probeCatalogue, probeWithKvm, probeWithTcg } from "./probe.js";

/** The guest architectures that can be started, with the programs for each in order of preference. */
const PROGRAMS = new Map([
  ["x86_64", ["qemu-system-x86_64"]],
  ["i686", ["qemu-system-i386", "qemu-system-x86_64"]],
  ["aarch64", ["qemu-system-aarch64"]],
  ["s390x", ["qemu-system-s390x"]],
]);

export const DEFAULT_ARCH = "x86_64";
export const RUNNABLE_ARCHES: readonly string[] = [...PROGRAMS.keys()];

/** Raise it when the probe asks something new, so that cached answers are not used. */
const PROBE_REVISION = 3;

const digest = (text: string): string => createHash("sha256").update(text).digest("hex").slice(0, 32);

export function findEmulator(arch: string): string | undefined {
  if (!/^\w+$/.test(arch)) return undefined;
  return (PROGRAMS.get(arch) ?? [`qemu-system-${arch}`]).map(findProgram).find(Boolean);
}

/** What each QEMU binary can do. It is asked once, and again when it, the kernel, the CPU or KVM changes. */
export class Emulators {
  readonly #cache: RecordStore<Emulator>;
  readonly #known = new Map<string, { fingerprint: string; emulator: Promise<Emulator> }>();
  readonly #catalogues = new WeakMap<object, ReturnType<typeof probeCatalogue>>();
  readonly #host: string;

  constructor(
    cacheDirectory: string,
    private readonly account: QemuAccount,
    private readonly log: Logger,
  ) {
    this.#host = digest(JSON.stringify([PROBE_REVISION, release(), cpuFlags(), account]));
    this.#cache = new RecordStore(cacheDirectory, Emulator);
    for (const emulator of this.#cache.load(log).values()) {
      this.#known.set(emulator.path, {
        fingerprint: emulator.fingerprint,
        emulator: Promise.resolve(emulator),
      });
    }
  }

  /** The binary at `path`, or without one the usual binary for the architecture. */
  async get(path: string | undefined, arch: string = DEFAULT_ARCH): Promise<Emulator> {
    const chosen = path ?? findEmulator(arch);
    if (!chosen) {
      throw virtError(
        "CONFIG_UNSUPPORTED",
        `No emulator found for arch '${arch}'. 'virtbus doctor' says how to install one`,
      );
    }
    const kvm = statSync(KVM_DEVICE, { throwIfNoEntry: false });
    const { size, ctimeMs } = await statBinary(chosen);
    const fingerprint = [this.#host, size, ctimeMs, kvm?.ctimeMs].join(" ");
    const known = this.#known.get(chosen);
    if (known?.fingerprint === fingerprint) return known.emulator;
    const emulator = this.#probe(chosen, fingerprint, kvm !== undefined);
    this.#known.set(chosen, { fingerprint, emulator });
    emulator.catch(() => this.#known.delete(chosen));
    return emulator;
  }

  /** It is asked for once for each answer of `get`. */
  cpus(emulator: Emulator, domainType: string): ReturnType<typeof probeCatalogue> {
    const accelerator = acceleratorOf(emulator, domainType);
    const cpus =
      this.#catalogues.get(accelerator) ??
      probeCatalogue(emulator.path, domainType === "kvm" ? "kvm" : "tcg", this.account);
    this.#catalogues.set(accelerator, cpus);
    cpus.catch(() => this.#catalogues.delete(accelerator));
    return cpus;
  }

  async #probe(path: string, fingerprint: string, tryKvm: boolean): Promise<Emulator> {
    const withoutKvm = (error: unknown): undefined =>
      void this.log.warn(`KVM is not used: ${messageOf(error)}`);
    const emulated = await probeWithTcg(path, this.account);
    const isNative = emulated.arch === machine() || (emulated.arch === "i686" && machine() === "x86_64");
    const kvm = tryKvm && isNative ? await probeWithKvm(path, this.account).catch(withoutKvm) : undefined;
    const emulator = { ...emulated, kvm, fingerprint };
    await this.#cache
      .write(digest(path), emulator)
      .catch((error: unknown) => this.log.warn(messageOf(error)));
    return emulator;
  }
}

async function statBinary(path: string): Promise<Stats> {
  if (!isAbsolute(path))
    throw virtError("CONFIG_UNSUPPORTED", `the emulator '${path}' must have an absolute path`);
  return userFiles.stat(path).catch(failedTo(`Cannot check QEMU binary ${path}`));
}

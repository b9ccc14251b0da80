import { spawn } from "node:child_process";
import { Socket } from "node:net";
import { text } from "node:stream/consumers";
import { cpuFlags, describeMachine } from "@virtbus/host";
import { messageOf, virtError } from "@virtbus/protocol";
import { type QemuAccount, unprivileged } from "../account.js";
import { Monitor } from "../qmp/monitor.js";
import { CpuCatalogue } from "./cpu-comparison.js";
import type { Accelerator, Emulator } from "./emulator.js";
import { type CpuDescription, describeCpu, nearestModel, spelling } from "./host-model.js";

const ARCH_NAMES: Record<string, string> = { i386: "i686" };

async function withQemu<T>(
  path: string,
  accelerator: string,
  account: QemuAccount,
  ask: (monitor: Monitor) => Promise<T>,
): Promise<T> {
  const command = [
    path,
    "-S",
    "-no-user-config",
    "-nodefaults",
    "-display",
    "none",
    "-machine",
    `none,accel=${accelerator}`,
  ];
  command.push("-chardev", "socket,id=monitor,fd=3", "-mon", "chardev=monitor,mode=control");
  const [program, args] = unprivileged(account, command, "--pdeathsig=KILL");
  const child = spawn(program, args, {
    stdio: ["ignore", "ignore", "pipe", "pipe"],
    cwd: "/",
    env: { LC_ALL: "C" },
  });
  const ended = new Promise((resolve) => child.once("error", resolve).once("exit", resolve));
  const words = child.stderr && text(child.stderr);
  try {
    const socket = child.stdio[3];
    if (!(socket instanceof Socket)) throw new Error("it could not be started");
    return await ask(new Monitor(socket, () => {}));
  } catch (error) {
    child.kill("SIGKILL");
    const why = (await words)?.trim() || messageOf(error);
    throw virtError("INTERNAL_ERROR", `Failed to start QEMU binary ${path} for probing: ${why}`);
  } finally {
    child.kill("SIGKILL");
    await ended;
  }
}

async function probeCpus(
  monitor: Monitor,
  arch: string,
  withDeprecated = false,
): Promise<{ accelerator: Accelerator; models: CpuDescription[]; best?: CpuDescription }> {
  const definitions = (await monitor.execute("query-cpu-definitions")).filter(
    ({ name }) => !/^(max|base|host)$|-v\d+$/.test(name),
  );
  const cpuModels = definitions.map((definition) => ({
    name: definition.name,
    usable: definition["unavailable-features"]?.length === 0,
    deprecated: definition.deprecated ?? false,
  }));
  if (arch !== "x86_64" && arch !== "i386") return { accelerator: { cpuModels }, models: [] };
  const expand = async (name: string): Promise<CpuDescription> =>
    describeCpu(
      name,
      (await monitor.execute("query-cpu-model-expansion", { type: "static", model: { name } })).model.props,
    );
  const models = await Promise.all(
    cpuModels.filter(({ deprecated }) => withDeprecated || !deprecated).map(({ name }) => expand(name)),
  );
  const best = await expand("max");
  return { accelerator: { cpuModels, hostModel: nearestModel(best, models) }, models, best };
}

/** Every feature that QEMU has a switch for, and the host's real CPU in those terms. */
async function describeHost(monitor: Monitor): Promise<{ known: string[]; host: CpuDescription }> {
  const { props } = (
    await monitor.execute("query-cpu-model-expansion", { type: "static", model: { name: "base" } })
  ).model;
  const known = Object.keys(props).filter((name) => typeof props[name] === "boolean");
  const flags = new Set(cpuFlags().map(spelling));
  const own = describeCpu("host", Object.fromEntries(known.map((name) => [name, flags.has(spelling(name))])));
  return { known, host: { ...own, vendor: describeMachine().vendor } };
}

/** For comparing CPUs, which is too rare to keep this for. */
export function probeCatalogue(
  path: string,
  accelerator: string,
  account: QemuAccount,
): Promise<{ catalogue: CpuCatalogue; host: CpuDescription; best: CpuDescription }> {
  return withQemu(path, accelerator, account, async (monitor) => {
    const { arch } = await monitor.execute("query-target");
    const { models, best } = await probeCpus(monitor, arch, true);
    if (!best)
      throw virtError("OPERATION_UNSUPPORTED", `virtbus cannot compare CPUs of the architecture ${arch}`);
    const { known, host } = await describeHost(monitor);
    return { catalogue: new CpuCatalogue(models, known), host, best };
  });
}

export function probeWithTcg(
  path: string,
  account: QemuAccount,
): Promise<Omit<Emulator, "fingerprint" | "kvm">> {
  return withQemu(path, "tcg", account, async (monitor) => {
    const { major, minor, micro } = (await monitor.execute("query-version")).qemu;
    const { arch } = await monitor.execute("query-target");
    const machines = (await monitor.execute("query-machines")).filter(({ name }) => name !== "none");
    const { accelerator, models, best } = await probeCpus(monitor, arch);
    const host = best && (await describeHost(monitor)).host;
    // A host's capabilities have no way to say what its model has and it lacks.
    const within = models.filter(({ features }) => [...features].every((name) => host?.features.has(name)));
    const ofAnyVendor = within.map((model) => ({ ...model, vendor: host?.vendor }));
    const hostCpu =
      host && (nearestModel(host, within) ?? nearestModel(host, ofAnyVendor) ?? nearestModel(host, models));
    return {
      path,
      version: major * 1_000_000 + minor * 1000 + micro,
      arch: ARCH_NAMES[arch] ?? arch,
      machines: machines.map((machine) => ({
        name: machine.name,
        alias: machine.alias,
        // QEMU has no default among its Arm boards.
        isDefault: machine["is-default"] || (arch === "aarch64" && machine.alias === "virt"),
        maxCpus: machine["cpu-max"],
        defaultCpu: machine["default-cpu-type"]?.replace(/-[^-]+-cpu$/, ""),
      })),
      hostCpuModel: hostCpu?.name,
      hostCpuFeatures: hostCpu?.added,
      qemu: accelerator,
    };
  });
}

export function probeWithKvm(path: string, account: QemuAccount): Promise<Accelerator> {
  return withQemu(path, "kvm", account, async (monitor) => {
    const { arch } = await monitor.execute("query-target");
    return (await probeCpus(monitor, arch)).accelerator;
  });
}

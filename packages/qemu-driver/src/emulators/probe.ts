import { spawn } from "node:child_process";
import { Socket } from "node:net";
import { text } from "node:stream/consumers";
import { cpuFlags, describeMachine } from "@virtbus/host";
import { messageOf, virtError } from "@virtbus/protocol";
import { type QemuAccount, unprivileged } from "../account.js";
import { Monitor } from "../qmp/monitor.js";
import type { Accelerator, Emulator } from "./emulator.js";
import { type CpuDescription, describeCpu, nearestModel } from "./host-model.js";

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
): Promise<{ accelerator: Accelerator; models: CpuDescription[] }> {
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
    cpuModels.filter(({ deprecated }) => !deprecated).map(({ name }) => expand(name)),
  );
  return { accelerator: { cpuModels, hostModel: nearestModel(await expand("max"), models) }, models };
}

function nearestToHost(models: CpuDescription[]): string | undefined {
  const flags = cpuFlags().map((flag) => flag.replace(/^sse4_/, "sse4.").replaceAll("_", "-"));
  return nearestModel({ vendor: describeMachine().vendor, features: new Set(flags) }, models)?.name;
}

export function probeWithTcg(
  path: string,
  account: QemuAccount,
): Promise<Omit<Emulator, "fingerprint" | "kvm">> {
  return withQemu(path, "tcg", account, async (monitor) => {
    const { major, minor, micro } = (await monitor.execute("query-version")).qemu;
    const { arch } = await monitor.execute("query-target");
    const machines = (await monitor.execute("query-machines")).filter(({ name }) => name !== "none");
    const { accelerator, models } = await probeCpus(monitor, arch);
    return {
      path,
      version: major * 1_000_000 + minor * 1000 + micro,
      arch: ARCH_NAMES[arch] ?? arch,
      machines: machines.map((machine) => ({
        name: machine.name,
        alias: machine.alias,
        isDefault: machine["is-default"] ?? false,
        maxCpus: machine["cpu-max"],
        defaultCpu: machine["default-cpu-type"]?.replace(/-[^-]+-cpu$/, ""),
      })),
      hostCpuModel: nearestToHost(models),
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

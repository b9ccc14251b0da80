import type {
  Chipset,
  DomainDefinition,
  NetworkInterface,
  SecretReference,
  Sysinfo,
  Vsock,
} from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import type { LogOutput } from "@virtbus/protocol";
import type { Emulator } from "../emulators/emulator.js";
import { keyObject, secretObject } from "../images/secret-objects.js";
import { toJson } from "../qmp/json.js";

const KEY_ID = "masterKey0";

export interface FileNeed {
  path: string;
  access: "read" | "write";
  /** For errors: "storage file", "kernel". */
  what: string;
  /** The image whose backing file it is. */
  under?: string;
  /** It is made if it is missing. */
  create?: boolean;
  /** Its owner and mode are not to be changed. */
  asItIs?: boolean;
}

/** How QEMU reaches things on the host. The command line asks for each, and uses the name that it is given. */
export interface Wiring {
  file(need: FileNeed): string;
  /** A socket on which QEMU accepts clients. */
  listener(path: string): { fd: string } | { path: string };
  /** The properties of the backend for an interface that has a link on the host. */
  tap(nic: NetworkInterface): Properties;
  /** A file to write output to, or undefined if it is to go nowhere. `id` tells a guest's outputs apart. */
  log(id: string, output: LogOutput): string | undefined;
  /** A secret's value, encrypted with the key in `keyFile`. */
  secret(id: string, reference: SecretReference): { data: string; iv: string };
  keyFile(): string;
  /** The properties that give the guest its address. */
  vsock(device: Vsock): Properties;
}

export interface Plan {
  /** With its aliases, backing chains and socket paths filled in. */
  definition: DomainDefinition;
  emulator: Emulator;
  /** The folder for this run's sockets. */
  directory: string;
  wiring: Wiring;
  now: Date;
  /** The host's own SMBIOS tables, for a guest that is to have them. */
  hostSysinfo?: Sysinfo;
}

export type Properties = Record<string, string | number | bigint | boolean | null | object | undefined>;
export type Options = Record<string, string | number | boolean | undefined>;

/** One option of the command line, before it became text. A running QEMU is told the same over its monitor. */
export interface Step {
  flag: string;
  head?: string;
  properties: Properties;
}

/** In QEMU's lists a comma ends a value, unless it is doubled. */
export function escapeOption(value: string | number): string {
  return String(value).replaceAll(",", ",,");
}

/** "head,key=value,...", leaving out what is undefined. */
export function optionList(head: string | undefined, options: Options): string {
  const pairs = Object.entries(options).flatMap(([key, value]) => {
    if (value === undefined) return [];
    return `${key}=${typeof value === "boolean" ? (value ? "on" : "off") : escapeOption(value)}`;
  });
  return [...(head === undefined ? [] : [escapeOption(head)]), ...pairs].join(",");
}

/** What a table has for a value from a definition, which is refused if it has nothing. */
export function choose<T>(table: Record<string, T>, value: string | undefined, path: string): T {
  const found = value !== undefined && Object.hasOwn(table, value) ? table[value] : undefined;
  return found ?? unsupported(path, value);
}

/** QEMU's arguments and environment, as they are put together. */
export class Command {
  readonly args: string[] = [];
  readonly env: Record<string, string> = { LC_ALL: "C" };
  readonly steps: Step[] = [];
  #hasKey = false;

  constructor(
    readonly plan: Plan,
    readonly chipset: Chipset,
  ) {}

  add(...args: string[]): void {
    this.args.push(...args);
  }

  /** Adds nothing if there is nothing to say. */
  list(flag: string, head: string | undefined, options: Options): void {
    const value = optionList(head, options);
    if (value) this.add(flag, value);
    this.steps.push({ flag, head, properties: options });
  }

  /** JSON needs no escaping of ours, so it is used wherever QEMU takes it. */
  json(flag: string, properties: Properties): void {
    this.add(flag, toJson(properties));
    this.steps.push({ flag, properties });
  }

  /** On s390, a PCI function comes after the device that shows it to the guest. */
  device(driver: string, { zpci, ...properties }: Properties): void {
    if (zpci) this.json("-device", { driver: "zpci", ...Object(zpci), target: properties.id });
    this.json("-device", { driver, ...properties });
  }

  secret(id: string, reference: SecretReference): void {
    const { wiring } = this.plan;
    if (!this.#hasKey) this.json("-object", keyObject(KEY_ID, wiring.keyFile()));
    this.#hasKey = true;
    this.json("-object", secretObject(id, KEY_ID, wiring.secret(id, reference)));
  }

  /** Calls `add` for each device of a kind, with its path for errors. */
  each<T>(element: string, devices: T[], add: (command: Command, device: T, path: string) => void): void {
    for (const [index, device] of devices.entries()) add(this, device, `devices/${element}[${index + 1}]`);
  }
}

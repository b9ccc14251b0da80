import { join } from "node:path";
import { CHECKOUT } from "./files.js";
import { inTerminal, type Started } from "./processes.js";
import { eventually } from "./waiting.js";

export const KERNEL: string = join(CHECKOUT, ".cache/guest/vmlinuz");
export const INITRD: string = join(CHECKOUT, ".cache/guest/initrd");
export const KERNEL_OPTIONS: string = [
  "console=ttyS0 quiet",
  // On a busy host the timer can miss this check, and the kernel would panic.
  "no_timer_check",
  // These spare an emulated boot a fifth of its work.
  "mitigations=off cryptomgr.notests init_on_alloc=0 nokaslr",
  // QEMU translates a program anew for each address at which it is loaded.
  "norandmaps",
].join(" ");
export const GUEST_READY = "The sample guest is ready.";

export const AGENT = "<channel type='unix'><target type='virtio' name='org.qemu.guest_agent.0'/></channel>";

export function escapeXml(text: string): string {
  return text.replace(/[&<>'"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function diskXml(path: string, format = "raw", target = "vda", more = ""): string {
  return `<disk><driver type='${format}'/><source file='${escapeXml(path)}'/><target dev='${target}'/>${more}</disk>`;
}

export interface GuestOptions {
  /** More children of <devices>. */
  devices?: string;
  /** More children of <domain>. */
  more?: string;
  machine?: string;
  /** Without it the guest only sits in its firmware, which costs next to nothing. */
  linux?: boolean;
}

/** A definition with a serial console. */
export function guestXml(
  name: string,
  { devices = "", more = "", machine = "pc", linux = false }: GuestOptions = {},
): string {
  const boot = `<kernel>${escapeXml(KERNEL)}</kernel><initrd>${escapeXml(INITRD)}</initrd><cmdline>${KERNEL_OPTIONS}</cmdline>`;
  return `<domain type='qemu'>
  <name>${escapeXml(name)}</name>
  <memory unit='MiB'>${linux ? 192 : 32}</memory>
  <os><type machine='${machine}'>hvm</type>${linux ? boot : ""}</os>
  <features><acpi/></features>
  ${more}
  <devices><console type='pty'/>${devices}</devices>
</domain>`;
}

/** A shell in the sample guest, through a real `virsh console`. */
export class GuestShell implements AsyncDisposable {
  #commands = 0;

  private constructor(readonly virsh: Started) {}

  /** Waits for the guest to boot. `argv` is the whole virsh command. */
  static async open(argv: string[]): Promise<GuestShell> {
    const virsh = inTerminal(argv);
    await virsh.prints(/Escape character/);
    await eventually(() => {
      // What is typed before the shell is there is lost.
      virsh.write("\r");
      return /sample:\S* ?#/.test(virsh.stdout) || !virsh.running;
    });
    return new GuestShell(virsh);
  }

  /** Types a command, and returns what it printed. */
  async run(command: string): Promise<string> {
    const mark = `mark${++this.#commands}`;
    // The quotes keep the echo of the typed line from looking like the marks.
    this.type(`echo ${mark}''begin; ${command}; echo ${mark}''end`);
    const [, output = ""] = await this.virsh.prints(new RegExp(`${mark}begin\\r*\\n(.*?)${mark}end`, "s"));
    return output.replaceAll("\r", "").trim();
  }

  type(line: string): void {
    this.virsh.write(`${line}\r`);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    // virsh only sees its escape character at the start of a read.
    await eventually(() => {
      this.virsh.write("\x1d");
      return !this.virsh.running;
    });
  }
}

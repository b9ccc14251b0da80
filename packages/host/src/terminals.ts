import { constants } from "node:fs";
import { Descriptor } from "./descriptors.js";
import { checked, libc } from "./libc.js";

const ioctl = libc.func("int ioctl(int, unsigned long, void *)");
const ioctlWithNumber = libc.func("int ioctl(int, unsigned long, long)");
const fcntl = libc.func("int fcntl(int, int, long)");
const tcgetattr = libc.func("int tcgetattr(int, void *)");
const tcsetattr = libc.func("int tcsetattr(int, int, const void *)");
const cfmakeraw = libc.func("void cfmakeraw(void *)");

const TIOCGPTN = 0x80045430;
const TIOCSPTLCK = 0x40045431;
const TIOCGPTPEER = 0x5441;
const F_SETFL = 4;
const O_CLOEXEC = 0o2000000;
const OPEN_FLAGS: number = constants.O_RDWR | constants.O_NOCTTY;

/** A pseudo-terminal. Its slave is held open, so that its master never hangs up between users. */
export class Pty implements Disposable {
  readonly slave: Descriptor;
  /** Its name in its devpts. */
  readonly number: number;

  /** Takes the master over, and makes it non-blocking. */
  constructor(readonly master: Descriptor) {
    const value = new Int32Array(1);
    try {
      checked("fcntl", fcntl(master.fd, F_SETFL, constants.O_NONBLOCK));
      checked("ioctl", ioctl(master.fd, TIOCSPTLCK, value));
      checked("ioctl", ioctl(master.fd, TIOCGPTN, value));
      this.slave = new Descriptor(
        checked("ioctl", ioctlWithNumber(master.fd, TIOCGPTPEER, OPEN_FLAGS | O_CLOEXEC)),
      );
    } catch (error) {
      master[Symbol.dispose]();
      throw error;
    }
    this.number = value[0] ?? 0;
  }

  static open(multiplexer = "/dev/ptmx"): Pty {
    return new Pty(Descriptor.open(multiplexer, OPEN_FLAGS));
  }

  /** No echo, and no byte is special. */
  makeRaw(): void {
    const settings = Buffer.alloc(128);
    checked("tcgetattr", tcgetattr(this.slave.fd, settings));
    cfmakeraw(settings);
    checked("tcsetattr", tcsetattr(this.slave.fd, 0, settings));
  }

  [Symbol.dispose](): void {
    this.slave[Symbol.dispose]();
    this.master[Symbol.dispose]();
  }
}

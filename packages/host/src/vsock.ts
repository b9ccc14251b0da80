import { virtError } from "@virtbus/protocol";
import { Descriptor } from "./descriptors.js";
import { checked, hasCode, libc, systemError } from "./libc.js";

const ioctl = libc.func("int ioctl(int, unsigned long, const void *)");

const DEVICE = "/dev/vhost-vsock";
const VHOST_VSOCK_SET_GUEST_CID = 0x4008af60;

/** Opens the host's end of a guest's vsock, with the first of these addresses that is free. */
export function openVsock(first: number, last: number): { descriptor: Descriptor; cid: number } {
  let descriptor: Descriptor | undefined;
  try {
    descriptor = Descriptor.open(DEVICE, "r+");
    for (let cid = first; cid <= last; cid++) {
      try {
        checked("ioctl", ioctl(descriptor.fd, VHOST_VSOCK_SET_GUEST_CID, BigUint64Array.of(BigInt(cid))));
        return { descriptor, cid };
      } catch (error) {
        if (!hasCode(error, "EADDRINUSE") || cid === last) throw error;
      }
    }
    throw virtError("INVALID_ARG", `no vsock address lies between ${first} and ${last}`);
  } catch (error) {
    descriptor?.[Symbol.dispose]();
    throw systemError(`Cannot give the guest an address on '${DEVICE}'`, error);
  }
}

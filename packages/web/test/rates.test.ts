import { expect, test } from "vitest";
import { bytes } from "../src/format.js";
import { offersKvm } from "../src/guest/blueprint.js";
import { guestSample, hostSample } from "../src/rates.js";

const at = (seconds) => new Date(seconds * 1000).toISOString();

const guest = (seconds, cpuSeconds, ...reads) => ({
  ...{ time: at(seconds), vcpus: 2, cpuSeconds, memory: { currentBytes: 900, residentBytes: 300 } },
  disks: reads.map((readBytes) => ({ readBytes, writtenBytes: 0 })),
  interfaces: [{ receivedBytes: 10 * seconds, sentBytes: seconds }],
});

test("a guest's rates are over all its vCPUs and devices", () => {
  expect(guestSample(guest(10, 5, 0, 100), guest(12, 6, 50, 250))).toEqual({
    ...{ time: 12, cpu: 25, memory: 300 },
    ...{ read: 100, written: 0, received: 10, sent: 1 },
  });
});

test("a restart gives no sample, and an unplugged disk no negative rate", () => {
  expect(guestSample(guest(10, 5), guest(12, 1))).toBeUndefined();
  expect(guestSample(guest(10, 5, 1, 500), guest(12, 6, 1)).read).toBe(0);
});

test("a host's waiting is not use, nor is its cache", () => {
  const memory = { totalBytes: 100, freeBytes: 10, buffersBytes: 5, cachedBytes: 45 };
  const host = (n) => ({ time: at(n), memory, cpuSeconds: { user: n, kernel: n, idle: 5 * n, iowait: n } });
  const traffic = { read: 1, written: 2, received: 3, sent: 4 };
  expect(hostSample(host(1), host(3), [traffic, traffic])).toMatchObject({ cpu: 25, memory: 40, sent: 8 });
});

test("sizes are in binary units", () => {
  expect([0, 0.4, 1023, 1536, 200.6 * 2 ** 20, 2 ** 40].map(bytes).join()).toBe(
    "0 B,0 B,1023 B,1.5 KiB,201 MiB,1 TiB",
  );
});

test("KVM counts only if it runs x86-64 guests", () => {
  const arch = (name, ...types) => ({
    arch: { "@name": name, domain: types.map((type) => ({ "@type": type })) },
  });
  expect(offersKvm({ capabilities: { guest: arch("x86_64", "qemu", "kvm") } })).toBe(true);
  expect(offersKvm({ capabilities: { guest: [arch("aarch64", "kvm"), arch("x86_64", "qemu")] } })).toBe(
    false,
  );
});

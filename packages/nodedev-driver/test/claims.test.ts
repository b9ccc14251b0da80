import { rmSync } from "node:fs";
import { BOOT_ID, identify } from "@virtbus/host";
import { eventually, Started } from "@virtbus/testkit";
import { describe, expect, test } from "vitest";
import { Claims } from "../src/passthrough/claims.js";
import { FunctionPools } from "../src/passthrough/functions.js";
import { MadeUpHost } from "./made-up-host.js";

const [CARD, FIRST, SECOND] = ["0000:03:00.0", "0000:03:10.0", "0000:03:10.1"];
const [VIDEO, SOUND] = ["0000:01:00.0", "0000:01:00.1"];
const [ann, bob] = ["ann", "bob"].map((name) => ({ name, uuid: name, token: `${name}-1` }));
const pci = (address, more) => ({ pci: { address, managed: true, ...more } });

class Bench extends MadeUpHost {
  errors = [];
  log = { error: (message) => this.errors.push(message), warn: (_, message) => this.errors.push(message) };

  constructor() {
    super();
    this.card();
    this.pci(VIDEO, { driver: "nouveau", group: 1 });
    this.pci(SOUND, { driver: "snd_hda_intel", group: 1 });
    this.restart();
  }

  /** Nothing is handed over but what is on disk. */
  restart() {
    this.claims?.close();
    this.claims = new Claims(this.scratch.file("claims"), this.root, this.log);
    this.pools = new FunctionPools(this.scratch.file("pools"), this.root, this.claims, this.log);
    return this.claims.recover();
  }

  function(index) {
    return [
      this.driverOf(`0000:03:10.${index}`),
      this.read(`bin/mac${index}`),
      this.read(`bin/vlan${index}`),
    ].join(" ");
  }

  [Symbol.dispose]() {
    this.claims.close();
    super[Symbol.dispose]();
  }
}

describe("PCI", () => {
  test("a function gets its guest's MAC and VLAN, and its own back if the guest ends while the service is away", async () => {
    using host = new Bench();
    const guest = new Started(["sleep", "100"]);
    await host.claims.claim(ann, [pci(SECOND, { mac: "52:54:00:00:00:01", vlan: 42 })]);
    await host.claims.bind(ann, identify(guest.pid));
    await host.restart();
    expect(host.function(1)).toBe("vfio-pci 52:54:00:00:00:01 42");
    await expect(host.claims.claim({ ...ann, token: "twin" }, [pci(SECOND)])).rejects.toThrow(
      "in use by domain 'ann'",
    );
    await expect(host.claims.claim(bob, [pci(CARD)])).rejects.toThrow(`${SECOND} is in use by domain 'ann'`);
    host.claims.close();
    await guest.stop("SIGKILL");
    await host.restart();
    expect([host.function(1), host.claims.list()]).toEqual(["igbvf 02:00:00:00:00:11 11", []]);
  });

  test("a card that cannot forget an address is given one that no guest has", async () => {
    using host = new Bench();
    host.files("bin", { "refuse-00:00:00:00:00:00": "" });
    await host.claims.claim(ann, [pci(FIRST, { mac: "52:54:00:00:00:01" })]);
    await host.claims.release(ann);
    expect(host.function(0)).toBe("igbvf 02:00:00:00:00:00 0");
  });

  test("a claim that fails half way leaves every device as it was", async () => {
    using host = new Bench();
    host.refusals.add(`vfio-pci ${SOUND}`);
    const wanted = [pci(SECOND, { mac: "52:54:00:00:00:01" }), pci(VIDEO), pci(SOUND)];
    await expect(host.claims.claim(ann, wanted)).rejects.toThrow(`vfio-pci did not take PCI device ${SOUND}`);
    expect([host.function(1), host.driverOf(VIDEO), host.driverOf(SOUND)]).toEqual([
      "igbvf 02:00:00:00:00:11 11",
      "nouveau",
      "snd_hda_intel",
    ]);
    expect([host.read(`sys/bus/pci/devices/${SOUND}/driver_override`), host.claims.list()]).toEqual(["", []]);
  });

  test("a function that cannot be put back stays out of other guests' reach until it can", async () => {
    using host = new Bench();
    await host.claims.claim(ann, [pci(SECOND, { mac: "52:54:00:00:00:01" })]);
    host.files("bin", { "refuse-11": "" });
    await host.claims.release(ann);
    expect(host.errors).toEqual([
      expect.stringContaining("Cannot set vlan 11 on virtual function 1 of eth1"),
    ]);
    await expect(host.claims.claim(bob, [pci(SECOND)])).rejects.toThrow("in use by domain 'ann'");
    rmSync(host.scratch.file("bin/refuse-11"));
    await host.restart();
    expect(host.function(1)).toBe("igbvf 02:00:00:00:00:11 11");
  });

  test("a group goes to one guest, whole, and back to the host with its last device", async () => {
    using host = new Bench();
    await expect(host.claims.claim(ann, [pci(VIDEO)])).rejects.toThrow(`shares IOMMU group 1 with ${SOUND}`);
    await host.claims.claim(ann, [pci(VIDEO), pci(SOUND)]);
    expect(await host.claims.release(ann, [`pci ${VIDEO}`])).toEqual([]);
    expect(host.driverOf(SOUND)).toBe("vfio-pci");
    await expect(host.claims.claim(bob, [pci(SOUND)])).rejects.toThrow("in use by domain 'ann'");
    await host.claims.claim(ann, [pci(SOUND)]);
    expect(await host.claims.release(ann)).toEqual([host.scratch.file("dev/vfio/1")]);
    expect([host.driverOf(VIDEO), host.driverOf(SOUND)]).toEqual(["nouveau", "snd_hda_intel"]);
  });

  test("a function that was detached before stays so", async () => {
    using host = new Bench();
    host.pci("0000:05:00.0", { driver: "vfio-pci", group: 5, driver_override: "vfio-pci" });
    await host.claims.claim(ann, [pci("0000:05:00.0")]);
    await host.claims.release(ann);
    expect(host.driverOf("0000:05:00.0")).toBe("vfio-pci");
  });

  test("what a start that crashed has left does not stand in the way of the next, nor survive a reboot", async () => {
    using host = new Bench();
    await host.claims.claim(ann, [pci(FIRST)]);
    await host.claims.claim({ ...ann, token: "ann-2" }, [pci(SECOND)]);
    expect([host.driverOf(FIRST), host.driverOf(SECOND)]).toEqual(["igbvf", "vfio-pci"]);
    host.files("claims", { "ann-2.json": host.read("claims/ann-2.json").replace(BOOT_ID, "earlier") });
    await host.restart();
    expect([host.claims.list(), host.driverOf(SECOND)]).toEqual([[], "vfio-pci"]);
  });

  test.each([
    [pci("0000:09:00.0"), "the host has no PCI device 0000:09:00.0"],
    [pci("0000:06:00.0"), "is in no IOMMU group"],
    [pci("0000:07:00.0"), "is a bridge"],
    [pci(FIRST, { managed: false }), "must be manually detached"],
    [pci(CARD, { mac: "52:54:00:00:00:01" }), "SR-IOV Virtual Functions only"],
  ])("%j is refused", async (wanted, why) => {
    using host = new Bench();
    host.pci("0000:06:00.0");
    host.pci("0000:07:00.0", { group: 7, config: Buffer.alloc(64, 1) });
    await expect(host.claims.claim(ann, [wanted])).rejects.toThrow(why);
  });
});

describe("USB", () => {
  const stick = (more) => [{ usb: { vendor: 0x781, product: 0x5567, ...more } }];

  test("a device is found by its kind, its address or both, and one of two alike only by its address", async () => {
    using host = new Bench();
    await expect(host.claims.claim(ann, stick())).rejects.toThrow("Did not find USB device 0781:5567");
    expect(await host.claims.claim(ann, stick({ mayBeMissing: true }))).toEqual([{}]);
    host.usb("1-2", 4);
    await expect(host.claims.claim(ann, stick({ bus: 1, device: 3 }))).rejects.toThrow(
      "0781:5567 bus:1 device:3",
    );
    expect(await host.claims.claim(ann, stick({ bus: 1, device: 3, mayHaveMoved: true }))).toEqual([
      { id: "usb 1.4", node: host.scratch.file("dev/bus/usb/001/004"), usb: { bus: 1, device: 4 } },
    ]);
    await expect(host.claims.claim(bob, stick({ mayBeMissing: true }))).rejects.toThrow(
      "USB device 1.4 is in use by domain 'ann'",
    );
    host.usb("1-3", 5);
    await expect(host.claims.claim(bob, stick())).rejects.toThrow("Multiple USB devices for 0781:5567");
    expect(await host.claims.claim(bob, [{ usb: { bus: 1, device: 5 } }])).toMatchObject([{ id: "usb 1.5" }]);
  });

  test("the host's drivers are offered a device again when its guest is killed", async () => {
    using host = new Bench();
    const guest = new Started(["sleep", "100"]);
    host.usb("1-2", 4);
    await host.claims.claim(ann, stick());
    await host.claims.bind(ann, identify(guest.pid));
    await guest.stop("SIGKILL");
    await eventually(() => host.claims.list().length === 0);
    expect(host.read("sys/bus/usb/drivers_probe")).toBe("1-2:1.0");
  });
});

test("a SCSI device is shared only among guests that all say so", async () => {
  using host = new Bench();
  host.device("sys/devices/host2/2:0:0:1", "bus/scsi/devices", { "scsi_generic/sg1/dev": "21:1" });
  const tape = (shareable) => [{ scsi: { address: "2:0:0:1", shareable } }];
  await host.claims.claim(ann, tape(true));
  await expect(host.claims.claim(bob, tape(false))).rejects.toThrow(
    "SCSI device 2:0:0:1 is in use by domain 'ann'",
  );
  expect(await host.claims.claim(bob, tape(true))).toMatchObject([{ node: host.scratch.file("dev/sg1") }]);
});

test("a card's functions are made for one network, and stay while the host or a guest uses one", async () => {
  using host = new Bench();
  const [red, blue] = ["red", "blue"].map((name) => ({ name, uuid: name }));
  const provide = (network, count) => host.pools.provide({ network, card: "eth1", count, addresses: [] });
  const count = () => host.read("sys/class/net/eth1/device/sriov_numvfs");
  await expect(provide(red, 3)).rejects.toThrow(
    "eth1 can have 2 virtual functions, and network 'red' asks for 3",
  );
  const upper = host.scratch.file(`sys/bus/pci/devices/${SECOND}/net/eth5/upper_bond0`, "");
  await expect(provide(red, 1)).rejects.toThrow(`${SECOND} is in use by the host: eth5 carries bond0`);
  rmSync(upper);
  await host.pools.remove(red, false);
  expect(await provide(blue)).toEqual([{ address: FIRST }, { address: SECOND, link: "eth5" }]);

  expect(await provide(red, 1)).toEqual([{ address: FIRST }]);
  await host.restart();
  await expect(provide(blue, 2)).rejects.toThrow("the virtual functions of eth1 belong to network 'red'");
  await host.claims.claim(ann, [pci(FIRST)]);
  await expect(host.pools.remove(red, false)).rejects.toThrow("in use by domain 'ann'");
  await host.claims.release(ann);
  await host.pools.remove(blue, false);
  expect(count()).toBe("1");
  await host.pools.remove(red, false);
  expect(count()).toBe("0");
});

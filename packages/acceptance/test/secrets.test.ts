import { chmodSync, readFileSync, renameSync } from "node:fs";
import { qemuImg } from "@virtbus/host";
import { diskXml, execute, fitsSchema, lacksRoot, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, expect, test } from "vitest";
import { DiskLab } from "./disk-lab.js";

const PASSPHRASE = "correct, horse battery";
const [OPEN, PRIVATE, PASSING] = ["1", "2", "3"].map(
  (digit) => `${digit.repeat(8)}-1111-4111-8111-111111111111`,
);

let virtbus: Virtbus;
beforeAll(async () => {
  virtbus = await Virtbus.up("--log-level", "debug");
});
afterAll(() => virtbus[Symbol.asyncDispose]());

const define = (uuid, attributes, usage) =>
  virtbus.withXml(
    "secret-define",
    `<secret ${attributes}><uuid>${uuid}</uuid><usage type='volume'><volume>${usage}</volume></usage></secret>`,
  );
const set = (uuid, value) =>
  virtbus.virsh("secret-set-value", uuid, "--file", virtbus.scratch.file("value", value), "--plain");
const get = (uuid) => virtbus.virsh("secret-get-value", uuid, "--plain");
const spellings = [
  PASSPHRASE,
  ...["base64", "hex"].map((encoding) => Buffer.from(PASSPHRASE).toString(encoding)),
];

async function expectNowhere(...texts) {
  await expect(
    execute("grep", "-rlF", "-D", "skip", ...spellings.flatMap((one) => ["-e", one]), virtbus.root),
  ).rejects.toThrow(/^grep failed$/);
  for (const text of [virtbus.log, ...texts])
    for (const spelling of spellings) expect(text).not.toContain(spelling);
}

test("secrets are defined, set, listed and announced, and a private one is never shown", async () => {
  const events = virtbus.python(`
libvirt.virEventRegisterDefaultImpl()
connection = libvirt.open(URI)
for kind in (0, 1): connection.secretEventRegisterAny(None, kind, lambda c, s, *a: print(s.usageID(), *a), kind)
print("listening")
while True: libvirt.virEventRunDefaultImpl()`);
  await events.prints(/listening/);
  await define(OPEN, "", "/open");
  await expect(get(OPEN)).rejects.toThrow("does not have a value");
  await set(OPEN, PASSPHRASE);
  await events.prints(/\/open 0 0 0\n\/open 1\n/);
  await expect(define(PRIVATE, "", "/open")).rejects.toThrow(
    `a secret with UUID ${OPEN} already defined for use with /open`,
  );
  await define(PRIVATE, "private='yes'", "/private");
  await define(PASSING, "ephemeral='yes'", "/passing");
  for (const uuid of [PRIVATE, PASSING]) await set(uuid, PASSPHRASE);
  expect([await get(OPEN), await get(PASSING)]).toEqual([PASSPHRASE, PASSPHRASE]);
  await expect(get(PRIVATE)).rejects.toThrow("Invalid secret: secret is private");
  await expect(define(PRIVATE, "", "/private")).rejects.toThrow("cannot change private flag");
  expect(await virtbus.virsh("secret-list", "--no-private", "--no-ephemeral")).toMatch(
    new RegExp(`^${OPEN} +volume /open$`),
  );
  await fitsSchema(await virtbus.virsh("secret-dumpxml", PRIVATE), "secret");
  const lookUp =
    "c = libvirt.open(URI); print(c.secretLookupByUsage(1, '/private').UUIDString(), len(c.listSecrets()))";
  expect(await virtbus.python(lookUp).output()).toBe(`${PRIVATE} 3`);
});

test("values are encrypted at rest and outlive a crash, but for ephemeral ones", async () => {
  await expectNowhere();
  await virtbus.crashAndRestart();
  await expect(get(PASSING)).rejects.toThrow("Secret not found");
  const key = `${virtbus.root}/lib/secrets.key`;
  renameSync(key, `${key}.away`);
  await expect(get(OPEN)).rejects.toThrow(`Cannot read the key of the secrets, '${key}'`);
  await expect(set(OPEN, "other")).rejects.toThrow("Cannot read the key");
  renameSync(`${key}.away`, key);
  expect(await get(OPEN)).toBe(PASSPHRASE);
  await virtbus.virsh("secret-undefine", OPEN);
  expect(await virtbus.virsh("secret-list")).not.toContain(OPEN);
});

test("a guest uses LUKS disks, one a pool's volume, and what it writes to their overlays is encrypted too", async () => {
  const lab = new DiskLab(virtbus, "locked");
  const key = ["--object", `secret,id=key,file=${virtbus.scratch.file("value", PASSPHRASE)}`];
  const create = (format, options, file) =>
    qemuImg("create", [...key, "-f", format, "-o", options, lab.path(file), "1M"]);
  await create("luks", "key-secret=key,iter-time=10", "a.luks");
  await create("qcow2", "encrypt.format=luks,encrypt.key-secret=key,encrypt.iter-time=10", "b.qcow2");
  const encryption = (how) => `<encryption format='luks'><secret type='passphrase' ${how}/></encryption>`;
  const volume = `<disk type='volume'><source pool='vault' volume='a.luks'/><target dev='vda'/>${encryption("usage='/private'")}</disk>`;
  await virtbus.define("locked", {
    linux: true,
    devices: volume + diskXml(lab.path("b.qcow2"), "qcow2", "vdb", encryption(`uuid='${PRIVATE}'`)),
  });
  await expect(lab.virsh("start")).rejects.toThrow("no storage pool with matching name 'vault'");
  await virtbus.virsh("pool-create-as", "vault", "dir", "--target", lab.folder);
  await lab.virsh("start");
  await lab.write(0, "confidential");
  await virtbus.crashAndRestart();
  await lab.virsh("snapshot-create-as", "s", "--disk-only", "--diskspec", "vdb,snapshot=no");
  await lab.write(1, "classified");
  await lab.write(0, "restricted", "vdb");
  await fitsSchema(await lab.virsh("dumpxml"), "domain");
  for (const file of lab.files())
    expect(readFileSync(lab.path(file), "latin1")).not.toMatch(/confidential|classified|restricted/);
  await lab.virsh("snapshot-delete", "s");
  expect(
    await lab.run("dd if=/dev/vda bs=65536 count=2 iflag=direct status=none | tr -d '\\0' | xargs"),
  ).toBe("confidential classified");
  expect(await lab.virsh("domblklist", "--inactive")).toMatch(/vda +a.luks/);
  const commandLine = readFileSync(`/proc/${await virtbus.qemuPid("locked")}/cmdline`, "utf8");
  expect(commandLine).toContain('"keyid":"masterKey0"');
  await expectNowhere(
    commandLine,
    await virtbus.virsh("domxml-to-native", "qemu-argv", "--domain", "locked"),
  );
  await lab.virsh("destroy");
  await set(PRIVATE, "wrong");
  await expect(lab.virsh("start")).rejects.toThrow("Invalid password");
});

test.skipIf(lacksRoot("running QEMU as another user"))(
  "a backing file that QEMU may not read is named, with the reason",
  async () => {
    const lab = new DiskLab(virtbus, "denied");
    await lab.disk("base.raw");
    await execute(
      "qemu-img",
      "create",
      "-f",
      "qcow2",
      "-F",
      "raw",
      "-b",
      lab.path("base.raw"),
      lab.path("top"),
    );
    chmodSync(lab.path("base.raw"), 0);
    await virtbus.define("denied", { devices: diskXml(lab.path("top"), "qcow2") });
    await expect(lab.virsh("start")).rejects.toThrow(
      /the backing file '\S+base.raw' of storage file '\S+top': user \S+ may not read .*mode 0000/,
    );
  },
);

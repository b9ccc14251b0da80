import fc from "fast-check";
import { expect, test } from "vitest";
import { backupXml, changedIoTune, checkpointXml, domainXml, secretXml, snapshotXml } from "../src/index.js";

const domain = (disk) =>
  `<domain type='qemu'><name>d</name><memory>1024</memory><os><type>hvm</type></os><devices><disk>${disk}<target dev='vda'/></disk></devices></domain>`;

test.each([
  ["<driver error_policy='shrug'/><source file='/a'/>", "error_policy='shrug'", "driver/@error_policy"],
  [
    "<source file='/a'/><iotune><read_bytes_sec_max>1</read_bytes_sec_max></iotune>",
    "<read_bytes_sec_max>1<",
    "iotune",
  ],
  ["<source file='/a'><auth><secret/></auth></source>", "<secret/>", "source/auth"],
])("%s is refused from a client, and kept whole where an earlier release stored it", (disk, kept, path) => {
  expect(() => domainXml.parse(domain(disk))).toThrow();
  const stored = domainXml.parseStored(domain(disk));
  expect(stored.devices.disks[0].source.file).toBe("/a");
  expect(domainXml.format(stored)).toContain(kept);
  expect(() => domainXml.requireModelled(stored)).toThrow(`/domain/devices/disk[1]/${path}`);
});

test("any text in a snapshot, checkpoint, backup or secret comes back as it was", () => {
  const text = fc.string({ unit: "grapheme", minLength: 1 }).filter((one) => one.trim() !== "");
  fc.assert(
    fc.property(text, text, (name, path) => {
      const documents = [
        [
          snapshotXml,
          { name, description: path, memory: {}, disks: { all: [{ name, source: { file: path } }] } },
        ],
        [checkpointXml, { name, disks: { all: [{ name, checkpoint: "bitmap", bitmap: path }] } }],
        [
          backupXml,
          {
            mode: "push",
            incremental: name,
            disks: { all: [{ name, backup: "yes", target: { file: path } }] },
          },
        ],
        [secretXml, { description: name, usage: { type: "volume", volume: path } }],
      ];
      for (const [format, value] of documents)
        expect(format.parse(format.format(value))).toMatchObject(value);
    }),
  );
});

test("a limit that is lifted takes its burst along, and leaves the other limits", () => {
  const before = {
    total_bytes_sec: 5,
    total_bytes_sec_max: 9,
    total_bytes_sec_max_length: 2,
    read_iops_sec: 3,
  };
  expect(changedIoTune(before, [{ field: "total_bytes_sec", value: { ullong: 0n } }])).toEqual({
    read_iops_sec: 3,
  });
});

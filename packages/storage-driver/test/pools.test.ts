import { poolSourceXml, poolXml } from "@virtbus/conf";
import { fitsSchema, matchesGolden, Scratch } from "@virtbus/testkit";
import fc from "fast-check";
import { expect, test } from "vitest";
import { networkPools } from "../src/pools/netfs.js";
import { isLogical, placePartition } from "../src/pools/partition-table.js";

const netfs = (source, target = "/mnt", more = "") =>
  poolXml.parse(
    `<pool type='netfs' xmlns:fs='http://libvirt.org/schemas/storagepool/fs/1.0'><name>n</name><source>${source}</source><target><path>${target}</path></target>${more}</pool>`,
  );

// There is no file server here, so these commands are recorded and not run.
test("a netfs pool is mounted as its source says", async () => {
  using scratch = new Scratch();
  const commands = [];
  const backend = networkPools(async (...argv) =>
    String(commands.push(JSON.stringify([argv[0], ...argv[1]]))),
  );
  for (const [source, more] of [
    ["<host name='files.example'/><dir path='/srv/a, b'/>"],
    ["<host name='fd00::1' port='2050'/><dir path='/srv'/><format type='nfs'/><protocol ver='4.1'/>"],
    [
      "<host name='files.example'/><dir path='/srv'/><format type='nfs'/>",
      "<fs:mount_opts><fs:option name='ro'/><fs:option name='soft'/></fs:mount_opts>",
    ],
    ["<host name='files.example'/><dir path='share'/><format type='cifs'/>"],
    ["<host name='files.example'/><dir path='volume'/><format type='glusterfs'/>"],
  ]) {
    const pool = netfs(source, scratch.path, more);
    poolXml.requireModelled(pool);
    await fitsSchema(poolXml.format(pool), "storagepool");
    await backend.start(pool);
  }
  matchesGolden(
    new URL("golden/netfs.txt", import.meta.url),
    `${commands.join("\n").replaceAll(scratch.path, "/mnt")}\n`,
  );
});

test.each([
  ["<dir path='/srv'/>", /missing storage pool source host name/],
  ["<host name='h'/>", /missing storage pool source path/],
  ["<host name='-oremount'/><dir path='/srv'/>", /not the name or address of a host/],
  ["<host name='h'/><dir path='/srv'/><protocol ver='3,suid'/>", /protocol ver '3,suid'/],
])("the netfs source %s is refused", (source, why) => {
  expect(() => networkPools(async () => "").check(netfs(source))).toThrow(why);
});

test("a server's exports become sources", async () => {
  const backend = networkPools(async () => "/srv/images   10.0.0.0/8,other\n/srv/a b (everyone)\n");
  const sources = await backend.findSources(
    poolSourceXml.parse("<source><host name='files.example'/></source>"),
  );
  expect(sources.map(({ dir }) => dir)).toEqual(["/srv/images", "/srv/a b"]);
});

test("new partitions are aligned, inside the disk, and clear of each other", () => {
  const request = fc.record({
    bytes: fc.integer({ min: 0, max: 30 << 20 }),
    format: fc.constantFrom("linux", "linux", "extended"),
    drop: fc.nat(12),
  });
  fc.assert(
    fc.property(
      fc.constantFrom(512, 4096),
      fc.array(request, { minLength: 1, maxLength: 20 }),
      (sectorBytes, requests) => {
        const table = {
          label: "dos",
          sectorBytes,
          usable: { start: 1, end: (100 << 20) / sectorBytes },
          partitions: [],
        };
        for (const { bytes, format, drop } of requests) {
          table.partitions = table.partitions.filter(
            (one) => one.number !== drop || one.format === "extended",
          );
          let added: ReturnType<typeof placePartition>;
          try {
            added = placePartition(table, bytes, format);
          } catch (error) {
            expect([error.message, table.partitions.length > 0]).toEqual([
              expect.stringMatching(/extent|extended/),
              true,
            ]);
            continue;
          }
          const logical = isLogical(table, added);
          const within = logical ? table.partitions.find((one) => one.format === "extended") : table.usable;
          expect([
            (added.start * sectorBytes) % (1 << 20),
            added.start > within.start,
            added.end <= within.end,
          ]).toEqual([0, true, true]);
          expect((added.end - added.start) * sectorBytes).toBeGreaterThanOrEqual(bytes);
          const rivals = table.partitions.filter((one) => isLogical(table, one) === logical);
          expect(
            rivals.filter(
              (one) => one.number === added.number || (one.start < added.end && added.start < one.end),
            ),
          ).toEqual([]);
          table.partitions.push(added);
        }
      },
    ),
  );
});

import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import {
  containerXml,
  diskXml,
  eventually,
  execute,
  guestXml,
  PROBED,
  Started,
  VIRTBUS,
  Virtbus,
} from "@virtbus/testkit";
import { expect, test } from "vitest";

const uuid = (digit) => `${String(digit).repeat(8)}-0000-4000-8000-000000000000`;
const guest = (name, digit, options) => guestXml(name, { ...options, more: `<uuid>${uuid(digit)}</uuid>` });

function contentsOf(folder) {
  const paths = readdirSync(folder, { recursive: true }).map((name) => join(folder, name));
  return paths.map((path) => [
    path,
    statSync(path, { throwIfNoEntry: false })?.isFile() && readFileSync(path, "hex"),
  ]);
}

/** A host's files, where libvirtd keeps them. */
async function libvirtHost(scratch) {
  const etc = (name, content) => scratch.file(`host/etc/libvirt/${name}`, content);
  const state = (name, content) => scratch.file(`host/var/lib/libvirt/${name}`, content);
  const disk = scratch.file("web.qcow2");
  await execute("qemu-img", "create", "-f", "qcow2", disk, "1M");
  const web = guest("wéb", 1, { devices: diskXml(disk, "qcow2") });
  etc("qemu/web.xml", Buffer.from(`\uFEFF${web}`, "utf16le"));
  const snapshot = (name, more) =>
    `<domainsnapshot><name>${name}</name><state>shutoff</state><creationTime>1</creationTime>${more}${web}</domainsnapshot>`;
  state("qemu/snapshot/wéb/a.xml", snapshot("a", "<parent><name>b</name></parent><active>0</active>"));
  state("qemu/snapshot/wéb/b.xml", snapshot("b", "<active>1</active>"));

  const nvram = `<loader readonly='yes' type='pflash'>${scratch.file("code.fd", "")}</loader><nvram>/var/lib/libvirt/qemu/nvram/uefi_VARS.fd</nvram></os>`;
  const tpm = "<tpm model='tpm-tis'><backend type='emulator' version='2.0'/></tpm>";
  etc("qemu/uefi.xml", guest("uefi", 2, { devices: tpm }).replace("</os>", nvram));
  state("qemu/nvram/uefi_VARS.fd", "variables");
  state(`swtpm/${uuid(2)}/tpm2/tpm2-00.permall`, "keys");

  const nic = "<interface type='network'><source network='absent'/></interface>";
  etc("qemu/odd.xml", guestXml("odd", { devices: `${diskXml("/absent.img")}${nic}<teleporter/>` }));
  etc("qemu/busy.xml", guest("busy", 3));
  etc("qemu/broken.xml", "<domain>\n<name></domain>");
  etc("lxc/box.xml", containerXml("box"));
  etc(
    "qemu/networks/default.xml",
    `<network><name>default</name><uuid>${uuid(4)}</uuid><bridge name='virbr7'/></network>`,
  );
  etc("qemu/networks/a.xml", "<network><name>first</name><bridge name='virbr0'/></network>");
  etc(
    "storage/images.xml",
    `<pool type='dir'><name>images</name><target><path>${dirname(scratch.file("images/a", ""))}</path></target></pool>`,
  );
  etc("nwfilter/allow-arp.xml", `<filter name='allow-arp'><uuid>${uuid(5)}</uuid></filter>`);
  etc(`secrets/${uuid(6)}.xml`, `<secret><uuid>${uuid(6)}</uuid></secret>`);
  etc(`secrets/${uuid(6)}.base64`, "AP9rZXk=");
  for (const marked of ["qemu/autostart/busy.xml", "storage/autostart/images.xml"]) {
    mkdirSync(dirname(etc(marked)), { recursive: true });
    symlinkSync(`/absent/${marked}`, etc(marked));
  }
  return etc("");
}

test("import takes over a host, reports what will not start, and is safe to repeat", async () => {
  await using virtbus = new Virtbus();
  const { scratch, root } = virtbus;
  const from = await libvirtHost(scratch);
  const before = contentsOf(scratch.file("host"));

  // It stands for the QEMU of a guest that libvirtd has started.
  const qemu = new Started(["sh", "-c", "read _", uuid(3)]);
  virtbus.processes.push(qemu);
  const env = { XDG_RUNTIME_DIR: scratch.file("session") };
  scratch.file(
    "session/libvirt/qemu/run/busy.xml",
    `<domstatus state='running' pid='${qemu.pid}'>${guest("busy", 3)}</domstatus>`,
  );
  async function imported(...flags) {
    const command = new Started([VIRTBUS, "import", from, "--root", root, "--json", ...flags], env);
    // One of the files is broken.
    expect([await command.ended, command.stderr]).toEqual([1, ""]);
    return Object.fromEntries(
      JSON.parse(command.stdout).objects.map((entry) => [entry.name ?? "broken", entry]),
    );
  }
  const except = (usual, report) =>
    Object.values(report).flatMap(({ name, outcome }) =>
      name && outcome !== usual ? `${name} ${outcome}` : [],
    );

  cpSync(PROBED, join(root, "cache"), { recursive: true });
  const report = await imported();
  expect(except("imported", report)).toEqual([]);
  expect(report.broken).toMatchObject({
    file: join(from, "qemu/broken.xml"),
    errors: [expect.stringMatching(/line 2/)],
  });
  expect(report.odd.blockers.join("\n")).toMatch(
    /devices\/teleporter\n.*no network 'absent'\n.*'\/absent.img', does not/,
  );
  expect(report.busy.blockers).toEqual([expect.stringContaining(`running it, as process ${qemu.pid}`)]);
  expect([report.wéb.blockers, report.uefi.blockers]).toEqual([[], []]);
  expect(existsSync(join(root, "run/qemu/autostarted"))).toBe(false);
  const nvram = join(root, `lib/qemu/nvram/${uuid(2)}_VARS.fd`);
  expect(readFileSync(nvram, "utf8")).toBe("variables");
  expect(readFileSync(join(root, `lib/qemu/tpm/${uuid(2)}/tpm2-00.permall`), "utf8")).toBe("keys");

  const up = new Started([VIRTBUS, "up", "--root", root, "--http", "off"], env);
  virtbus.processes.push(up);
  await up.prints(/is ready/);
  await eventually(() => /autostart of 'busy' failed.*libvirtd is still running/.test(up.stderr));
  await expect(virtbus.virsh("start", "busy")).rejects.toThrow(/libvirtd is still running 'busy'/);
  const facts = `snapshot-current --name wéb; snapshot-parent wéb a; net-uuid default; nwfilter-dumpxml allow-arp
    secret-get-value ${uuid(6)}; pool-list --name; dumpxml uefi`;
  expect(await virtbus.virsh(facts.replaceAll("\n", ";"))).toMatch(
    new RegExp(`^b\\s*b\\s*${uuid(4)}.*${uuid(5)}.*AP9rZXk=\\s*images.*${nvram}`, "s"),
  );

  await virtbus.virsh(
    `desc odd mine; snapshot-delete wéb a --metadata; secret-set-value ${uuid(6)} --file ${scratch.file("value", "bmV3")}`,
  );
  writeFileSync(nvram, "used");
  const stored = contentsOf(join(root, "lib"));
  expect(except("unchanged", await imported("--dry-run"))).toEqual([`${uuid(6)} differs`, "odd differs"]);
  expect(contentsOf(join(root, "lib"))).toEqual(stored);

  await qemu.stop();
  const last = await imported("--replace");
  expect(except("unchanged", last)).toEqual([`${uuid(6)} replaced`, "odd replaced"]);
  expect(last.busy.blockers).toEqual([]);
  expect(await virtbus.virsh(`secret-get-value ${uuid(6)}; snapshot-list wéb --name`)).toMatch(
    /^AP9rZXk=\s*b$/,
  );
  expect(readFileSync(nvram, "utf8")).toBe("used");
  expect(contentsOf(scratch.file("host"))).toEqual(before);
});

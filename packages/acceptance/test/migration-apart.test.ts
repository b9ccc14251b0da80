import { readFileSync } from "node:fs";
import { dirname } from "node:path";
import { AGENT, diskXml, eventually, execute, guestXml, lacksRoot, Scratch } from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { CounterDisk } from "./fleet-lab.js";
import { privateSsh, startSshd } from "./sshd.js";
import { TlsHost } from "./tls-host.js";

describe.skipIf(lacksRoot("sshd"))("between hosts that are in no fleet", () => {
  const tools = new Scratch();
  let [a, b] = [];
  beforeAll(async () => {
    vi.stubEnv("PATH", `${dirname(privateSsh(tools))}:${process.env.PATH}`);
    [a, b] = await Promise.all([TlsHost.up("--socket-group", "daemon"), TlsHost.up()]);
  });
  afterAll(async () => {
    for (const host of [a, b]) await host[Symbol.asyncDispose]();
    tools[Symbol.dispose]();
  });
  const MOVE = ["migrate", "--persistent", "--undefinesource"];

  test("a guest goes by TLS, and comes back by SSH", async () => {
    const disk = CounterDisk.make(a.scratch.file("shared.img"));
    await a.define("far", { devices: disk.xml() });
    await a.virsh("start", "far");
    await disk.counts();
    // libvirt's client refuses the name localhost.
    const uriOf = async (name, role) => (await b.user(name, role)).uri.replace("localhost", "127.0.0.1");
    const [viewer, admin] = [await uriOf("eve", "viewer"), await uriOf("ann", "admin")];
    await expect(a.virsh(...MOVE, "--live", "--p2p", "far", viewer)).rejects.toThrow("eve lacks");
    await a.virsh(...MOVE, "--live", "--p2p", "far", admin);
    expect([await b.state("far"), await disk.counts()]).toEqual(["running (migrated)", 1]);

    await using sshd = await startSshd(a);
    const nobody = sshd.uri.replace("daemon@", "absent@");
    await expect(b.virsh(...MOVE, "--live", "--p2p", "far", nobody)).rejects.toThrow("Permission denied");
    await b.virsh(...MOVE, "--live", "--p2p", "far", sshd.uri);
    expect([await a.state("far"), await disk.counts()]).toEqual(["running (migrated)", 1]);
    await a.virsh("destroy", "far");
  });

  test("an incremental copy has the top image, over the base that is there", async () => {
    const base = CounterDisk.make(a.scratch.file("base.img")).path;
    const [top, copy] = [a.scratch.file("top.qcow2"), b.scratch.file("top.qcow2")];
    await execute("qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", base, top);
    await execute("qemu-io", "-c", "write -P 7 512k 4k", top);
    await a.withXml("create", guestXml("thin", { devices: diskXml(top, "qcow2") }));
    const xml = a.scratch.file(
      "thin.xml",
      (await a.virsh("dumpxml", "--migratable", "thin")).replace(top, copy),
    );
    await a.virsh("migrate", "--live", "--copy-storage-inc", "--xml", xml, "thin", b.uri);
    await b.virsh("destroy", "thin");
    expect(await execute("qemu-img", "info", copy)).toContain(`backing file: ${base}`);
    expect(await execute("qemu-io", "-c", "read -P 7 512k 4k", copy)).toContain("read 4096/4096");
    const map = JSON.parse(await execute("qemu-img", "map", "--output=json", copy));
    expect(map.find(({ start, length }) => start <= 900_000 && 900_000 < start + length).depth).toBe(1);
  });

  test("UEFI variables and a TPM's state go along, live and offline", async () => {
    const devices = `${AGENT}<tpm model='tpm-crb'><backend type='emulator'/></tpm>`;
    const firmware = "<os firmware='efi'><firmware><feature name='secure-boot' enabled='no'/></firmware>";
    const xml = guestXml("keyed", { devices, machine: "q35" }).replace("<os>", firmware);
    await a.withXml("define", xml.replace(">32<", ">128<"));
    await a.virsh("start", "keyed", "--paused");
    const uuid = await a.virsh("domuuid", "keyed");
    const contents = ({ root }) =>
      [`nvram/${uuid}_VARS.fd`, `tpm/${uuid}/tpm2-00.permall`].map((name) =>
        readFileSync(`${root}/lib/qemu/${name}`, "base64"),
      );
    const [pristine] = contents(a);

    await a.virsh(...MOVE, "--live", "keyed", b.uri);
    await b.virsh("resume", "keyed");
    // The firmware writes its boot options.
    await eventually(() => contents(b)[0] !== pristine);
    await b.virsh("destroy", "keyed");
    const stopped = contents(b);
    await b.virsh(...MOVE, "--offline", "keyed", a.uri);
    expect(contents(a)).toEqual(stopped);
  });
});

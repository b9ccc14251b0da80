import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { eventually, execute, fitsSchema, INITRD, KERNEL, KERNEL_OPTIONS, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";

let virtbus: Virtbus;
beforeAll(async () => {
  virtbus = await Virtbus.up();
});
afterAll(() => virtbus[Symbol.asyncDispose]());

const install = (name, ...options) =>
  execute(
    "virt-install",
    "--connect",
    virtbus.uri,
    "--name",
    name,
    "--osinfo",
    "debian11",
    "--memory",
    "256",
    "--vcpus",
    "1",
    "--noautoconsole",
    ...options,
  );

const boot = ["--import", "--boot", `kernel=${KERNEL},initrd=${INITRD},kernel_args=${KERNEL_OPTIONS}`];

describe.each(["q35", "pc"])("a guest that virt-install creates on %s", (machine) => {
  const name = `installed-${machine}`;
  const disk = () => virtbus.scratch.file(`${name}.qcow2`);

  beforeAll(async () => {
    const base = virtbus.scratch.file(`${name}.base`, Buffer.alloc(16 << 20, "from the base image\n"));
    await execute("qemu-img", "create", "-q", "-f", "qcow2", "-b", base, "-F", "raw", disk());
    await install(
      name,
      "--machine",
      machine,
      "--disk",
      disk(),
      "--network",
      "user",
      "--graphics",
      "vnc",
      ...boot,
    );
    await virtbus.booted(name, 1);
  });

  test("runs what is typed at its console, on its qcow2 disk and backing image", async () => {
    await using shell = await virtbus.shell(name);
    expect(await shell.run("echo $((6 * 7))")).toBe("42");
    expect(await shell.run("head -n 1 /dev/vda")).toBe("from the base image");
    await shell.run("mke2fs -q /dev/vda; mount -t ext4 /dev/vda /mnt; echo kept >/mnt/note");
  });

  test("has live and inactive XML that fit libvirt's schema", async () => {
    const live = await virtbus.virsh("dumpxml", name);
    expect(live).toMatch(/<backingStore type='file' index='\d'>\s*<format type='raw'\/>/);
    expect(live).toMatch(/<console type='pty' tty='\/dev\/pts\/\d+'>/);
    await fitsSchema(live, "domain");
    const inactive = await virtbus.virsh("dumpxml", "--inactive", name);
    expect(inactive).not.toMatch(/<alias|<backingStore|\/dev\/pts|port='59/);
    await fitsSchema(inactive, "domain");
  });

  test("serves VNC on the port that it reports", async () => {
    const [, port] = (await virtbus.virsh("dumpxml", name)).match(/<graphics type='vnc' port='(\d+)'/) ?? [];
    const socket = connect(Number(port), "127.0.0.1");
    const [greeting] = await once(socket, "data").finally(() => socket.destroy());
    expect(String(greeting)).toBe("RFB 003.008\n");
  });

  test("gives a screenshot as PNG", async () => {
    const file = virtbus.scratch.file(`${name}.png`);
    await virtbus.virsh("screenshot", name, file);
    const image = readFileSync(file);
    expect(image.toString("latin1", 1, 4)).toBe("PNG");
    expect(image.toString("latin1", image.length - 8, image.length - 4)).toBe("IEND");
  });

  test("answers through its agent", async () => {
    await eventually(async () =>
      expect(await virtbus.virsh("domifaddr", name, "--source", "agent")).toMatch(
        /eth0\s+52:54:00\S+\s+ipv4\s+10\.0\.2\.15\/24/,
      ),
    );
    expect(await virtbus.virsh("qemu-agent-command", name, '{"execute":"guest-ping"}')).toBe('{"return":{}}');
    await expect(virtbus.virsh("qemu-agent-command", name, '{"execute":"nope"}')).rejects.toThrow(
      /agent command 'nope'/,
    );
    expect(await virtbus.virsh("domhostname", name)).toBe("sample");
    expect(await virtbus.virsh("domfsinfo", name)).toMatch(/\/mnt\s+vda\s+ext4\s+vda/);
    expect(
      Math.abs(Number((await virtbus.virsh("domtime", name)).replace(/\D/g, "")) - Date.now() / 1000),
    ).toBeLessThan(600);

    const status = () => virtbus.virsh("qemu-agent-command", name, '{"execute":"guest-fsfreeze-status"}');
    await virtbus.virsh("domfsfreeze", name);
    expect(await status()).toBe('{"return":"frozen"}');
    await virtbus.virsh("domfsthaw", name);
    expect(await status()).toBe('{"return":"thawed"}');
  });

  test("says what it is, and takes a user's password and keys", async () => {
    await using shell = await virtbus.shell(name);
    // The agent hands the password to this program, which the sample guest has no files for.
    await shell.run(
      "mkdir -p /root; echo root:x:0:0::/root:/bin/sh >/etc/passwd; rm /bin/chpasswd; printf '#!/bin/sh\\ncat >/tmp/told' >/bin/chpasswd; chmod +x /bin/chpasswd",
    );
    const client = virtbus.python(`
import json
d = libvirt.open(URI).lookupByName("${name}")
d.agentSetResponseTimeout(30)
d.setUserPassword("root", "s3cr:t 'é")
d.authorizedSSHKeysSet("root", ["old"])
d.authorizedSSHKeysSet("root", ["a", "b"])
d.authorizedSSHKeysSet("root", ["c"], libvirt.VIR_DOMAIN_AUTHORIZED_SSH_KEYS_SET_APPEND)
d.authorizedSSHKeysSet("root", ["a"], libvirt.VIR_DOMAIN_AUTHORIZED_SSH_KEYS_SET_REMOVE)
print(json.dumps({**d.guestInfo(), **d.guestVcpus(), "keys": sorted(d.authorizedSSHKeysGet("root")), "labels": d.securityLabelList()}))`);
    expect(JSON.parse(await client.output())).toMatchObject({
      ...{ hostname: "sample", "os.machine": "x86_64", "timezone.offset": 0, "user.count": 0 },
      ...{ "fs.0.mountpoint": "/mnt", "fs.0.disk.0.alias": "vda", "disk.0.alias": "vda" },
      ...{ "if.1.addr.0.addr": "10.0.2.15", vcpus: "0", online: "0", keys: ["b", "c"] },
      labels: [
        ["", false],
        [expect.stringMatching(/^\+\d+:\+\d+$/), false],
      ],
    });
    expect(await shell.run("cat /tmp/told")).toBe("root:s3cr:t 'é");
    await expect(virtbus.virsh("guestvcpus", name, "0", "--disable")).rejects.toThrow("not offlinable");
    const discards = () => shell.run("awk '{ print $12 }' /sys/block/vda/stat");
    const before = Number(await discards());
    await virtbus.virsh("domfstrim", name);
    expect(Number(await discards())).toBeGreaterThan(before);
  });

  test("reports what it uses", async () => {
    const stats = await virtbus.virsh("domstats", "--backing", name);
    for (const line of [
      /state.state=1/,
      /cpu.time=[1-9]/,
      /balloon.rss=[1-9]/,
      /vcpu.0.time=[1-9]/,
      /net.count=1/,
      /block.count=2/,
      /block.0.wr.bytes=[1-9]/,
      /block.1.capacity=16777216/,
    ]) {
      expect(stats).toMatch(line);
    }
    expect(await virtbus.virsh("dominfo", name)).toMatch(/CPU time:\s+\d+\.\ds\nMax memory:\s+262144 KiB/);
    expect(await virtbus.virsh("dommemstat", name)).toMatch(/^actual 262144$/m);
    expect(await virtbus.virsh("vcpuinfo", name)).toMatch(/State:\s+running/);
    expect(await virtbus.virsh("cpu-stats", "--total", name)).toMatch(/cpu_time\s+\d+\.\d+ seconds/);
  });

  test("shuts down when asked, and keeps what it wrote", async () => {
    await virtbus.virsh("shutdown", name, ...(machine === "pc" ? ["--mode", "acpi"] : []));
    await virtbus.reaches(name, "shut off (shutdown)");
    await execute("qemu-img", "check", disk());
    await virtbus.virsh("start", name);
    await using shell = await virtbus.shell(name);
    expect(await shell.run(" mount -t ext4 /dev/vda /mnt; cat /mnt/note")).toBe("kept");
    await virtbus.virsh("destroy", name);
  });
});

test("virt-install creates a disk that is not there yet", async () => {
  const path = virtbus.scratch.file("new.qcow2");
  await install(
    "fresh",
    "--disk",
    `${path},size=1,format=qcow2`,
    "--network",
    "none",
    "--graphics",
    "none",
    "--import",
  );
  expect(await virtbus.state("fresh")).toBe("running (booted)");
  await virtbus.virsh("destroy", "fresh");
  expect(JSON.parse(await execute("qemu-img", "info", "--output=json", path))).toMatchObject({
    format: "qcow2",
    "virtual-size": 1 << 30,
  });
});

const VARIED = [
  "--disk DISK,bus=scsi --disk ISO,device=cdrom,bus=scsi --controller scsi,model=virtio-scsi --network user,model=e1000 --graphics vnc,password=abc,keymap=de --video vga",
  "--disk DISK,bus=sata,cache=writethrough,discard=unmap,serial=a --disk ISO,bus=usb --network user,model=rtl8139 --network user,model=e1000e --graphics vnc,listen=socket --video qxl --controller usb2",
  "--disk DISK,boot.order=2 --disk device=cdrom,boot.order=1 --network user,link.state=down --graphics vnc,listen=none --cpu host-model --vcpus 2,maxvcpus=4,sockets=2,cores=2 --clock offset=localtime --panic default --input keyboard,bus=virtio --serial pty --console pty,target.type=virtio",
  "--disk ISO,device=cdrom --network none --graphics vnc --cpu Nehalem,+aes,-sse4.2 --serial file,path=DISK.out --channel pty,target.type=virtio,target.name=x --metadata title=t,description=d --boot menu=on,useserial=on,cdrom,hd --video bochs --rng builtin --features vmport.state=off --memballoon virtio,stats.period=2,autodeflate=on",
];

test.each(["q35", "pc"].flatMap((machine) => VARIED.map((options) => [machine, options])))(
  "on %s, real QEMU starts what virt-install writes for %s",
  async (machine, options) => {
    const files = {
      DISK: virtbus.scratch.file("varied.img", Buffer.alloc(1 << 20)),
      ISO: virtbus.scratch.file("varied.iso", Buffer.alloc(1 << 20)),
    };
    const args = options.split(" ").map((word) => word.replace(/DISK|ISO/, (key) => files[key]));
    await virtbus.withXml(
      "define",
      await install("varied", "--machine", machine, "--import", "--print-xml", ...args),
      "--validate",
    );
    try {
      const defined = await virtbus.virsh("dumpxml", "--security-info", "varied");
      await fitsSchema(defined, "domain");
      await virtbus.withXml("define", defined);
      expect(await virtbus.virsh("dumpxml", "--security-info", "varied")).toBe(defined);
      await virtbus.virsh("start", "--paused", "varied");
      await fitsSchema(await virtbus.virsh("dumpxml", "varied"), "domain");
      await virtbus.virsh("destroy", "varied");
    } finally {
      await virtbus.virsh("undefine", "varied");
    }
  },
);

test("capabilities come from the real QEMU and host, and fit libvirt's schemas", async () => {
  const [, major, minor] = (await execute("qemu-system-x86_64", "--version")).match(/(\d+)\.(\d+)/) ?? [];
  const capabilities = await virtbus.virsh("capabilities");
  expect(capabilities).toContain(`<machine canonical='pc-q35-${major}.${minor}'`);
  expect(capabilities).toContain("<power_management");
  await fitsSchema(capabilities, "capability");
  const domain = await virtbus.virsh("domcapabilities", "--machine", "q35", "--virttype", "qemu");
  expect(domain).toMatch(/<mode name='host-model' supported='yes'>\s*<model fallback='forbid'>\w/);
  expect(domain).toMatch(/<model usable='yes'[^>]*>qemu64</);
  await fitsSchema(domain, "domaincaps");
  expect(await virtbus.virsh("version")).toContain(`Running hypervisor: QEMU ${major}.${minor}`);
  expect(await virtbus.virsh("nodeinfo")).toMatch(
    new RegExp(`CPU\\(s\\):\\s+${await execute("getconf", "_NPROCESSORS_ONLN")}\\n`),
  );
  expect(await virtbus.virsh("nodememstats")).toMatch(/total\s+:\s+[1-9]/);
  expect(await virtbus.virsh("nodecpustats")).toMatch(/idle:\s+[1-9]/);
});

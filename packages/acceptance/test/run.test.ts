import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import {
  eventually,
  execute,
  INITRD,
  KERNEL,
  KERNEL_OPTIONS,
  lacksRoot,
  NetworkNamespace,
  Virtbus,
} from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";

describe.skipIf(lacksRoot("a network for virtbus run"))("virtbus run", () => {
  let network: NetworkNamespace;
  let virtbus: Virtbus;
  let image: string;
  let key: string;
  const run = (name, ...options) =>
    virtbus.command("run", name, "--image", image, "--memory", "192", "--ssh-key", key, ...options);
  const remains = async () => [
    await virtbus.virsh("list", "--all", "--name"),
    ...readdirSync(`${virtbus.root}/lib/guests`),
  ];

  beforeAll(async () => {
    network = await NetworkNamespace.create();
    virtbus = new Virtbus(network);
    await virtbus.start("up");
    image = virtbus.scratch.file("base, <1>.img");
    key = virtbus.scratch.file("key.pub");
    writeFileSync(key, `\ufeffssh-ed25519 AAAAC3NzaC1lZDI1NTE5 "ada": #1\r\n`, "utf16le");
    await execute(
      "qemu-img",
      "convert",
      "-O",
      "qcow2",
      virtbus.scratch.file("raw", "base".padEnd(1 << 20, "\0")),
      image,
    );
  });
  afterAll(async () => {
    await virtbus[Symbol.asyncDispose]();
    await network[Symbol.asyncDispose]();
  });

  test("boots an overlay with a seed, prints the address, and publishes a port", async () => {
    const before = readFileSync(image);
    const boot = ["--kernel", KERNEL, "--initrd", INITRD, "--append", KERNEL_OPTIONS];
    const started = run(
      "web 1",
      ...boot,
      "--disk-size",
      "1",
      "--publish",
      "8080:80",
      "--label",
      "team=a&b",
      "--json",
    );
    const result = JSON.parse(await started.output());
    expect(result).toMatchObject({ name: "web 1", address: expect.stringMatching(/^192\.168\.122\.\d+$/) });
    expect(started.stderr).toMatch(/Starting the network 'default'.*Making a disk of 1.0 GiB.*is running/s);

    await using shell = await virtbus.shell("web 1");
    expect(await shell.run("head -c 4 /dev/vda; cat /sys/block/vda/size")).toBe("base2097152");
    await shell.run("echo changed >/dev/vda; sync; echo hello >/tmp/index.html; httpd -h /tmp");
    expect(readFileSync(image).equals(before)).toBe(true);
    const fetched = network.python(
      "import urllib.request as r; print(r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8080').read())",
    );
    expect(await fetched.output()).toContain("hello");

    const seed = `${virtbus.root}/lib/guests/web 1-seed.iso`;
    expect(await execute("blkid", "-p", "-o", "value", "-s", "LABEL", seed)).toBe("cidata");
    await execute(
      "xorriso",
      "-osirrox",
      "on",
      "-indev",
      seed,
      "-extract",
      "/meta-data",
      virtbus.scratch.file("meta"),
    );
    expect(JSON.parse(readFileSync(virtbus.scratch.file("meta"), "utf8"))).toEqual({
      "instance-id": result.uuid,
      "local-hostname": "web-1",
      "public-keys": [`ssh-ed25519 AAAAC3NzaC1lZDI1NTE5 "ada": #1`],
    });
    expect(await shell.run("strings /dev/vdb | grep -c '^#cloud-config'")).toBe("1");

    expect(await virtbus.command("list").output()).toMatch(
      `web 1  qemu    running  1     192.0 MiB  ${result.address}  team=a&b`,
    );
    expect(JSON.parse(await virtbus.command("list", "--json").output())).toMatchObject([
      { addresses: [result.address], labels: { team: "a&b" } },
    ]);
  });

  test("leaves nothing of a guest that fails, times out or is interrupted, and harms no other", async () => {
    const before = await remains();
    await expect(run("web 1").output()).rejects.toThrow("there is a guest 'web 1' already");
    await expect(run("clash", "--publish", "8080:80").output()).rejects.toThrow(/8080/);
    await expect(run("silent", "--wait", "1").output()).rejects.toThrow("'silent' got no address in 1 s");
    const stopped = run("stopped");
    await eventually(() => expect(stopped.stderr).toContain("Waiting for its address"));
    expect(await stopped.stop("SIGINT")).toBe(1);
    expect(await remains()).toEqual(before);
  });

  test("names what is wrong with a file", async () => {
    const file = (name, content?) => virtbus.scratch.file(name, content);
    await execute("qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", file("raw"), file("leaning"));
    await execute("gzip", "-k", file("raw"));
    await expect(run("x", "--image", file("leaning")).output()).rejects.toThrow(/refers to the file/);
    await expect(run("x", "--image", file("raw.gz")).output()).rejects.toThrow(/packed with gzip/);
    await expect(
      run("x", "--ssh-key", file("secret", "-----BEGIN OPENSSH PRIVATE KEY-----")).output(),
    ).rejects.toThrow(/is a private key/);
  });

  test("makes a guest that virsh removes with its disks, and the image stays", async () => {
    await virtbus.virsh("destroy", "web 1");
    await virtbus.virsh("undefine", "web 1", "--remove-all-storage");
    expect(await remains()).toEqual([""]);
    expect(await execute("qemu-img", "check", image)).toContain("No errors");
  });
});

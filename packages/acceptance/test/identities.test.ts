import { once } from "node:events";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import {
  Connection,
  DomainCallbacks,
  DomainDefinitions,
  DomainDirectory,
  MetadataType,
  Program,
} from "@virtbus/protocol";
import { asUser, eventually, execute, lacksRoot, Started, VIRTBUS } from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { RawClient } from "./raw-client.js";
import { privateSsh, startSshd } from "./sshd.js";
import { TlsHost } from "./tls-host.js";

let host: TlsHost;
let alice: Awaited<ReturnType<TlsHost["user"]>>;

beforeAll(async () => {
  host = await TlsHost.up("--socket-group", "daemon");
  await host.define("guest");
  alice = await host.user("alice", "admin");
});
afterAll(() => host[Symbol.asyncDispose]());

const audited = (record) =>
  eventually(() => expect(host.audit()).toContainEqual(expect.objectContaining(record)));

describe("over TLS", () => {
  test("virsh works with an issued certificate, also for a stream, and is audited by its name", async () => {
    expect(statSync(`${alice.folder}/clientkey.pem`).mode & 0o777).toBe(0o600);
    const virsh = new Started(alice.virshArgv("start", "guest"));
    await virsh.output();
    expect(virsh.stderr).toBe("");
    await audited({
      action: "DomainCreateWithFlags",
      caller: { name: "certificate:alice", address: "127.0.0.1" },
    });

    const content = "0123456789abcdef".repeat(200_000);
    const pool = ["--pool", "p"];
    await alice.virsh("pool-create-as", "p", "dir", "--target", host.scratch.file("pool"), "--build");
    await alice.virsh("vol-create-as", "p", "v", String(content.length));
    await alice.virsh("vol-upload", "v", host.scratch.file("up", content), ...pool);
    await alice.virsh("vol-download", "v", host.scratch.file("down"), ...pool);
    expect(readFileSync(host.scratch.file("down"), "utf8") === content).toBe(true);
  });

  test("revoking a certificate closes its console, and keeps it out", async () => {
    const bob = await host.user("bob", "operator");
    const open = bob.python(`
c = libvirt.open(URI); s = c.newStream()
c.lookupByName("guest").openConsole(None, s); print("open")
while s.recv(100): pass`);
    await open.prints(/open/);
    await host.run("pki", "revoke", "bob");
    expect(await open.ended).toBe(1);
    await expect(bob.virsh("list")).rejects.toThrow(/server verification .* failed/);
    await audited({ action: "SignIn", error: "authentication failed: certificate:bob was revoked" });
    await audited({ action: "CertificateRevoke", name: "bob" });
    expect(await host.run("pki", "list")).toMatch(/alice +admin +valid .*\nbob +operator +revoked/);
    expect(await alice.virsh("list", "--name")).toBe("guest");
  });

  test("another authority's certificate is refused though it has the same name, and so is none", async () => {
    const folder = host.scratch.file("foreign");
    await execute(
      VIRTBUS,
      "pki",
      "issue",
      "alice",
      "--role",
      "admin",
      "--out",
      folder,
      "--root",
      `${folder}-root`,
    );
    writeFileSync(
      `${folder}/cacert.pem`,
      [alice.folder, folder].map((each) => readFileSync(`${each}/cacert.pem`)).join(""),
    );
    await expect(host.clientsWith(folder).virsh("list")).rejects.toThrow(/failed to connect/);
    for (const overrides of [{}, { cert: undefined, key: undefined }]) {
      const { socket, verdict } = await host.handshake({ folder }, overrides);
      expect(verdict).toBe(0);
      using client = new RawClient(socket);
      client.send(Program.REMOTE, Connection.authList.procedure, 0);
      await client.closed;
      expect(client.packets).toEqual([]);
    }
  });

  test("a certificate is never written over another", async () => {
    await expect(host.user("alice", "viewer")).rejects.toThrow(/clientkey.pem' exists/);
    await expect(host.user("../eve", "viewer")).rejects.toThrow(/cannot name a certificate/);
  });
});

test("a token is printed once and stored hashed", async () => {
  const token = await host.run("token", "create", "ci", "--role", "viewer", "--expires", "1d");
  expect(token).toMatch(/^vbt_[\w-]{43}$/);
  await host.run("token", "revoke", "ci");
  const listed = await host.run("token", "list", "--json");
  expect(JSON.parse(listed)).toMatchObject([{ name: "ci", roles: ["viewer"], state: "revoked" }]);
  const stored = readFileSync(`${host.root}/lib/access/policy.json`, "utf8");
  expect(stored + listed + JSON.stringify(host.audit())).not.toContain(token.slice(4));
  await expect(host.run("token", "revoke", "cd")).rejects.toThrow("there is no token 'cd'");
});

describe.skipIf(lacksRoot("connecting as other users"))("a local user", () => {
  test("comes through sshd as who they are, and has the role that is assigned to them", async () => {
    await using sshd = await startSshd(host);
    const uri = `${sshd.uri}&command=${privateSsh(host.scratch)}`;
    const virsh = (...args) => execute("virsh", "-q", "-c", uri, ...args);
    await virsh("autostart", "guest");
    await audited({
      action: "DomainSetAutostart",
      caller: expect.objectContaining({ name: "daemon", uid: 1 }),
    });
    await host.run("role", "assign", "viewer", "user:daemon");
    await expect(virsh("domstate guest; suspend guest")).rejects.toThrow(
      /daemon lacks the permission domain:suspend.*running/s,
    );
  });

  test("gets no more from a role than the socket allows", async () => {
    await host.run("role", "assign", "operator", "group:bin");
    const virsh = (socket, gids, ...args) =>
      execute(...asUser(4321, ["virsh", "-q", "-c", `qemu:///system?socket=${socket}`, ...args], gids));
    await virsh(host.socket, [1, 2], "suspend guest; resume guest");
    await expect(virsh(host.socket, [1, 2], "undefine", "guest")).rejects.toThrow(/access denied/);
    await expect(virsh(`${host.socket}-ro`, [2], "suspend", "guest")).rejects.toThrow(/read only access/);
    await expect(virsh(host.socket, [2], "list")).rejects.toThrow(/Permission denied/);

    const uri = `qemu:///system?socket=${host.socket}`;
    const open = new Started(asUser(4321, ["virsh", "-c", uri], [1, 2]));
    open.write("domstate guest\n");
    await open.prints(/running/);
    await host.run("role", "unassign", "operator", "group:bin");
    await eventually(() => expect(host.log).toContain("the roles of uid 4321 have changed"));
    await open.stop();
  });
});

describe("limits", () => {
  test("a client that does not read its events is dropped, and the others go on", async () => {
    using deaf = await RawClient.open(`${host.socket}-ro`);
    using admin = await RawClient.open(host.socket);
    const { dom } = await admin.call(DomainDirectory.domainLookupByName, { name: "guest" });
    const register = () => deaf.call(DomainCallbacks.connectDomainEventRegisterAny, { eventId: 23 });
    await Promise.all(Array.from({ length: 100 }, register));
    deaf.socket.pause();
    const change = {
      dom,
      type: MetadataType.ELEMENT,
      uri: `urn:${"x".repeat(60_000)}`,
      prefix: "x",
      flags: 0,
    };
    await admin.call(DomainDefinitions.domainSetMetadata, { ...change, metadata: "<x/>" });
    await eventually(() => expect(host.log).toContain("it does not read its events"));
    await admin.call(DomainDefinitions.domainSetMetadata, change);
  });

  test("only an admin may send a packet of more than 5 MiB", async () => {
    const body = Buffer.alloc(6 << 20);
    using admin = await RawClient.open(host.socket);
    await expect(admin.replyTo(admin.send(Program.REMOTE, 9999, 0, body))).rejects.toMatchObject({ code: 3 });
    using reader = await RawClient.open(`${host.socket}-ro`);
    reader.send(Program.REMOTE, 9999, 0, body);
    await reader.closed;
  });

  test("an address gets 256 connections, and no handshake after 20 failed sign-ins", async () => {
    const localAddress = "127.0.0.2";
    const open = () => connect({ host: "127.0.0.1", port: host.port, localAddress }).on("error", () => {});
    const sockets = [];
    while (sockets.length < 256) {
      sockets.push(open());
      await once(sockets.at(-1), "connect");
    }
    await once(open().resume(), "close");
    expect(sockets.filter((socket) => socket.resume().destroyed)).toEqual([]);
    await Promise.all(sockets.map((socket) => once(socket.end(), "close")));

    for (let count = 0; count < 20; count++)
      (await host.handshake(alice, { localAddress, cert: undefined, key: undefined })).socket.destroy();
    await expect(host.handshake(alice, { localAddress })).rejects.toMatchObject({ code: "ECONNRESET" });
    expect(await alice.virsh("list", "--name")).toBe("guest");
  });
});

import { readdirSync, readFileSync } from "node:fs";
import { CHECKOUT, eventually, guestXml, Scratch, Started, Virtbus } from "@virtbus/testkit";
import { expect, test } from "vitest";
import { CounterDisk } from "./fleet-lab.js";
import { NatsOperator } from "./nats-operator.js";

const ADDRESSES = ["127.0.42.1", "127.0.42.2", "127.0.42.3"];

/** The manual's commands for the certificates, in a folder. */
function certify(folder) {
  const manual = readFileSync(`${CHECKOUT}/docs/clusters.md`, "utf8");
  const [, script] = /```sh\n(openssl.*?)```/s.exec(manual);
  const local = script.replace(/DNS:nats(\d)\.example\.org/g, "IP:127.0.42.$1");
  return new Started(["bash", "-ec", `cd "$0"\n${local}`, folder]).output();
}

/** Runs infra/nats with this test's addresses, folders and hosts. */
async function startServer(scratch, number, users) {
  const source = `${CHECKOUT}/infra/nats`;
  for (const name of readdirSync(source)) {
    const text = readFileSync(`${source}/${name}`, "utf8")
      .replace(/nats(\d)\.example\.org/g, "127.0.42.$1")
      .replaceAll("/etc/nats", scratch.path)
      .replace("/var/lib/nats", scratch.file(`${number}/store`))
      .replace(/# One line for each host.*/, () => users.join("\n"));
    scratch.file(`${number}/${name}`, text);
  }
  const server = new Started(["/usr/sbin/nats-server", "-c", scratch.file(`${number}/nats${number}.conf`)]);
  await eventually(() => !server.running || server.stderr.includes("Server is ready"));
  expect(server.running, server.stderr).toBe(true);
  return server;
}

test("a fleet on the three servers of infra/nats keeps its leases when the one that leads dies", async () => {
  using scratch = new Scratch();
  await certify(scratch.path);
  await using a = new Virtbus();
  await using b = new Virtbus();
  await using stranger = new Virtbus();
  const users = await Promise.all([a, b].map((host) => host.command("cluster", "user").output()));
  const servers = await Promise.all([1, 2, 3].map((number) => startServer(scratch, number, users)));
  try {
    const bus = [
      "--bus-url",
      ADDRESSES.map((one) => `tls://${one}`).join(),
      "--bus-ca",
      scratch.file("ca.pem"),
    ];
    const [, , refused] = await Promise.all([
      a.start("up", "--host", "a", ...bus),
      b.start("up", "--host", "b", ...bus),
      stranger.start("serve", "bus", "cluster", ...bus),
    ]);
    await eventually(async () => (await a.virsh("-c", `${a.uri}&host=b`, "hostname")) === "b");
    await eventually(() => refused.stderr.includes("does not accept these credentials"));
    await expect(a.command("cluster", "invite").output()).rejects.toThrow("virtbus cluster user");

    const disk = CounterDisk.make(scratch.file("disk.img"));
    const start = (host, name) => host.withXml("create", guestXml(name, { devices: disk.xml() }));
    const held = "domain 'first' on host 'a' holds an exclusive lock";
    await eventually(() => start(a, "first"));
    await expect(start(b, "second")).rejects.toThrow(held);

    const leader = servers.find(({ stderr }) => /new stream leader for .*KV_virtbus/.test(stderr));
    await leader.stop("SIGKILL");
    await eventually(async () => {
      const outcome = await start(b, "second").then(() => "started", String);
      return outcome === "started" || outcome.includes(held);
    });
    expect([await b.virsh("list", "--name"), await disk.counts()]).toEqual(["", 1]);
    await a.virsh("destroy", "first");
    await eventually(() => start(b, "second"));
  } finally {
    await Promise.all(servers.map((server) => server.stop("SIGKILL")));
  }
});

test("a fleet runs in an account of a NATS with JWTs, by --bus-creds", async () => {
  await using a = new Virtbus();
  await using b = new Virtbus();
  const [operator, address] = [new NatsOperator(), "127.0.43.1:4222"];
  const settings = `listen: ${address}\njetstream { store_dir: "${a.scratch.file("store")}" }\n${operator.settings}`;
  const server = new Started(["/usr/sbin/nats-server", "-c", a.scratch.file("nats.conf", settings)]);
  await using _server = { [Symbol.asyncDispose]: () => server.stop("SIGKILL") };
  await eventually(() => expect(server.stderr).toContain("Server is ready"));
  const options = (name, creds) => ["up", "--host", name, "--bus-url", address, "--bus-creds", creds];
  const notes = a.scratch.file("notes", "not credentials\n");
  await expect(a.command(...options("a", notes)).output()).rejects.toThrow(
    `'${notes}' is not a NATS credentials file`,
  );
  for (const [name, host] of Object.entries({ a, b })) {
    const creds = operator.credentials(await host.command("cluster", "user").output());
    await host.start(...options(name, host.scratch.file("creds", `\uFEFF${creds.replaceAll("\n", "\r\n")}`)));
  }
  await eventually(async () => (await a.virsh("-c", `${a.uri}&host=b`, "hostname")) === "b");

  const disk = CounterDisk.make(a.scratch.file("disk.img"));
  const start = (host, name) => host.withXml("create", guestXml(name, { devices: disk.xml() }));
  await eventually(() => start(a, "first"));
  await expect(start(b, "second")).rejects.toThrow("domain 'first' on host 'a' holds an exclusive lock");
  expect(server.stderr).not.toContain("Violation");
});

import { randomUUID } from "node:crypto";
import { createRequire } from "node:module";
import { Bus, createLogger, locateLocalBus, newSeed, publicKeyOf, startLocalBus } from "@virtbus/bus";
import { layoutOf, prepareLayout, Rollback } from "@virtbus/host";
import { eventually, Scratch } from "@virtbus/testkit";
import { expect, test } from "vitest";
import { Hub } from "../src/hub.js";
import { parseToken } from "../src/token.js";

const { connect, nkeyAuthenticator } = createRequire(import.meta.resolve("@virtbus/bus"))("nats");

test("the bus holds a token and a host to their own subjects, and drops a host that is revoked", async () => {
  using scratch = new Scratch();
  const [layout, log] = [layoutOf(`${scratch.path}/a "root"`), createLogger("silent")];
  prepareLayout(layout);
  await using undo = new Rollback(log);
  undo.add((await startLocalBus(layout, log)).stop);
  const bus = await Bus.connect({ locate: () => locateLocalBus(layout), host: randomUUID(), log });
  undo.add(() => bus.close());
  const hub = await Hub.start({ bus, layout, log }, undefined);
  undo.add(() => hub.stop());
  const token = parseToken(await hub.invite(60, () => []));

  async function signIn(seed) {
    const connection = await connect({
      ...{ servers: token.servers, tls: hub.membership.tls, reconnect: false },
      authenticator: nkeyAuthenticator(Buffer.from(seed)),
    });
    undo.add(() => connection.close());
    return connection;
  }

  /** Tries each "publish SUBJECT" or "subscribe SUBJECT", and returns those that the server let pass. */
  async function allowed(seed, tries) {
    const [connection, refused] = [await signIn(seed), []];
    (async () => {
      for await (const { permissionContext } of connection.status()) refused.push(permissionContext?.subject);
    })();
    for (const [verb, subject] of [...tries, "publish last"].map((one) => one.split(" ")))
      connection[verb](subject);
    await eventually(() => refused.includes("last"));
    return tries.filter((one) => !refused.includes(one.split(" ")[1]));
  }

  const [uuid, seed] = [randomUUID(), newSeed()];
  const [own, other] = [`virtbus.v1.${uuid}`, `virtbus.v1.${bus.host}`];
  const join = `publish ${other}.cluster.ClusterJoin`;
  const usual = [
    `publish ${other}.qemu-driver.DomainCreate`,
    `publish ${own}.qemu-driver.events.changes`,
    `subscribe ${other}.lxc-driver.events.changes`,
    `subscribe ${own}.lockd.*`,
  ];
  const forbidden = [
    `publish ${other}.qemu-driver.events.changes`,
    `subscribe ${other}.secret-driver.*`,
    `subscribe ${other}.inbox.>`,
    "publish $JS.API.STREAM.DELETE.KV_virtbus",
    "publish $JS.API.DIRECT.GET.KV_virtbus",
  ];
  expect(await allowed(token.seed, [join, ...usual, ...forbidden])).toEqual([join]);

  await expect(signIn(seed)).rejects.toThrow(/authorization/i);
  await hub.admit({ invitation: token.seed, uuid, name: "b", key: publicKeyOf(seed) }, () => undefined);
  expect(await allowed(seed, [...usual, ...forbidden])).toEqual(usual);
  const connection = await signIn(seed);
  await hub.revoke(uuid);
  await connection.closed();
  await expect(signIn(seed)).rejects.toThrow(/authorization/i);
});

import { createHash, randomBytes, randomUUID } from "node:crypto";
import { once } from "node:events";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { layoutOf, prepareLayout } from "@virtbus/host";
import { bind, Capabilities, DomainConsoles, DomainDefinitions, virtError } from "@virtbus/protocol";
import { eventually, processesWith, Scratch } from "@virtbus/testkit";
import { afterAll, expect, test, vi } from "vitest";
import { Bus, createLogger, locateLocalBus, STREAM_WINDOW, startLocalBus } from "../src/index.js";
import { ownOffers } from "../src/side-channel.js";

const scratch = new Scratch();
const layout = layoutOf(scratch.path);
const log = createLogger("silent");
const host = randomUUID();
prepareLayout(layout);
const server = await startLocalBus(layout, log);
const connect = () => Bus.connect({ locate: () => locateLocalBus(layout), host, log });
const client = await connect();
afterAll(async () => {
  await client.close();
  await server.stop();
  scratch[Symbol.dispose]();
});

const { domainDefineXMLFlags: define } = DomainDefinitions;
const { domainOpenConsole: open } = DomainConsoles;
const dom = { name: "d", uuid: host, id: 1 };

/** A service on a connection of its own, with one call. */
const WAYS = ["the bus", "a socket", "memory"];

async function service(call, handler, way = "the bus") {
  // As if the caller were another process.
  const apart = way === "a socket" ? vi.spyOn(ownOffers, "get").mockReturnValue(undefined) : undefined;
  const bus = await connect();
  const name = randomUUID();
  const responder = await bus.serve(name, {
    origin: 10,
    bulkStreams: way !== "the bus",
    bindings: bind({ call }, { call: handler }),
  });
  return {
    peer: client.peer(name),
    vanish: () => bus.close(),
    async [Symbol.asyncDispose]() {
      apart?.mockRestore();
      void responder.close();
      await bus.close();
    },
  };
}

test("the server refuses a wrong password", async () => {
  const locate = () => ({ ...locateLocalBus(layout), pass: "wrong" });
  await expect(Bus.connect({ locate, host, log })).rejects.toThrow(/Authorization/i);
});

test("requests and replies larger than a NATS message arrive whole, with their caller", async () => {
  await using echo = await service(define, ({ xml }, { caller }) => ({
    dom: { ...dom, name: caller.name + xml },
  }));
  const texts = [3, 5, 0].map((mib) => randomBytes(mib << 19).toString("hex"));
  const replies = await Promise.all(
    texts.map((xml) => echo.peer.call(define, { xml, flags: 0 }, { caller: { name: "me" } })),
  );
  expect(replies.map((reply, index) => reply.dom.name === `me${texts[index]}`)).toEqual([true, true, true]);
});

test("every request gets a reply, with libvirt's code", async () => {
  await using failing = await service(define, ({ xml }) => {
    throw xml === "known" ? virtError("NO_DOMAIN", "line\nbreak") : new TypeError("bug");
  });
  const call = (xml, flags = 0) => failing.peer.call(define, { xml, flags });
  await expect(call("known")).rejects.toMatchObject({
    code: 42,
    origin: 10,
    message: "Domain not found: line\nbreak",
  });
  await expect(call("other")).rejects.toMatchObject({ code: 1, message: "internal error: bug" });
  await expect(call("known", 2)).rejects.toMatchObject({ code: 8 });
  await expect(failing.peer.call(Capabilities.connectGetType, {})).rejects.toMatchObject({ code: 3 });
  await expect(client.peer("absent").call(define, { xml: "", flags: 0 })).rejects.toMatchObject({ code: 9 });
});

test("a slow call is waited for, a dead service is not, and neither outlasts its deadline", async () => {
  const never = () => new Promise(() => {});
  await using slow = await service(define, () => sleep(13_000, { dom }));
  await using stuck = await service(define, never);
  await using dying = await service(define, () => dying.vanish().then(never));
  const request = { xml: "", flags: 0 };
  await Promise.all([
    expect(slow.peer.call(define, request)).resolves.toEqual({ dom }),
    expect(slow.peer.call({ ...define, deadlineMs: 100 }, request, { errorIsFinal: true })).resolves.toEqual({
      dom,
    }),
    expect(dying.peer.call(define, request)).rejects.toMatchObject({
      code: 68,
      message: expect.stringMatching(/stopped answering/),
    }),
    expect(stuck.peer.call({ ...define, deadlineMs: 100 }, request)).rejects.toMatchObject({
      code: 68,
      message: expect.stringMatching(/did not finish/),
    }),
  ]);
});

test("a client's change that arrives when its caller may have given up is not carried out", async () => {
  const handler = vi.fn(() => ({ dom }));
  await using late = await service(define, handler);
  const longAgo = process.hrtime.bigint() - 9_000_000_000n;
  vi.spyOn(process.hrtime, "bigint").mockReturnValueOnce(longAgo);
  const call = () => late.peer.call(define, { xml: "", flags: 0 }, { errorIsFinal: true });
  await expect(call()).rejects.toThrow("was not carried out");
  expect(handler).not.toHaveBeenCalled();
  await expect(call()).resolves.toEqual({ dom });
});

test.each(WAYS)("a stream carries bytes both ways, unchanged (through %s)", async (way) => {
  await using echo = await service(open, (_, context) => void context.stream().pipe(context.stream()), way);
  const { stream } = await echo.peer.open(open, { dom, flags: 0 });
  const chunks = [1, 5_000_000, 0, 70_000, 9_000_000].map((length) => randomBytes(length));
  const received = createHash("sha256");
  await pipeline(Readable.from(chunks), stream, received);
  expect(received.digest("hex")).toBe(createHash("sha256").update(Buffer.concat(chunks)).digest("hex"));
});

test.each(WAYS.slice(1))(
  "a stream through %s keeps its last bytes for a slow reader, and carries a failure",
  async (way) => {
    const data = randomBytes(150_000);
    await using source = await service(
      open,
      ({ flags }, { stream }) =>
        void (flags
          ? setTimeout(() => stream().destroy(virtError("NO_DOMAIN", "gone")), 50)
          : stream().resume().end(data)),
      way,
    );
    const { stream } = await source.peer.open(open, { dom, flags: 0 });
    stream.end();
    await sleep(2500);
    expect(Buffer.concat(await stream.toArray()).equals(data)).toBe(true);
    const failing = await source.peer.open(open, { dom, flags: 1 });
    await expect(failing.stream.toArray()).rejects.toMatchObject({ code: 42 });
  },
);

test.each(WAYS)("a reader that does not read holds the writer back (through %s)", async (way) => {
  let written = 0;
  function* endless() {
    for (; ; written += 65536) yield Buffer.alloc(65536);
  }
  await using source = await service(
    open,
    (_, context) => void Readable.from(endless(), { objectMode: false }).pipe(context.stream()),
    way,
  );
  const { stream } = await source.peer.open(open, { dom, flags: 0 });
  await eventually(() => stream.readableLength > 0 && (way !== "the bus" || written >= STREAM_WINDOW));
  await sleep(1500);
  expect(written).toBeLessThan(2 * STREAM_WINDOW);

  await source.vanish();
  const [error] = await once(stream, "error");
  expect(error.message).toMatch(/other end of the stream is gone/);
});

test("services find a server that was killed and came back on another port", async () => {
  await using echo = await service(define, () => ({ dom }));
  const before = locateLocalBus(layout);
  for (const pid of processesWith(scratch.path)) process.kill(pid, "SIGKILL");
  await eventually(() => expect(locateLocalBus(layout).pass).not.toBe(before.pass));
  expect(await echo.peer.call(define, { xml: "", flags: 0 }, { patienceMs: 60_000 })).toEqual({ dom });
});

import { once } from "node:events";
import { createServer } from "node:net";
import { Scratch } from "@virtbus/testkit";
import * as v from "valibot";
import { expect, test } from "vitest";
import { Agent } from "../src/agent/agent.js";
import { compact } from "../src/qmp/json.js";

/** A guest that misbehaves, which the real agent will not do on request. It answers syncs properly. */
async function guestThat(answer) {
  const scratch = new Scratch();
  const server = createServer((socket) => {
    socket.on("error", () => {});
    socket.on("data", (data) => {
      const id = String(data).match(/"id":(\d+)/)?.[1];
      if (id) socket.write(Buffer.from(`{"return": "stale"}\nhalf a li\xff{"return": ${id}}\n`, "latin1"));
      else answer(socket);
    });
  });
  await once(server.listen(scratch.file("agent")), "listening");
  const agent = new Agent(scratch.file("agent"), () => true);
  return {
    ask: (timeoutMs) => agent.execute("guest-count", undefined, v.number(), timeoutMs),
    [Symbol.dispose]() {
      agent.disconnect();
      server.close();
      scratch[Symbol.dispose]();
    },
  };
}

test("what is left of earlier answers is not taken for the next", async () => {
  let count = 0;
  using guest = await guestThat((socket) => ++count > 1 && socket.write(`{"return": ${count}}\n`));
  await expect(guest.ask(50)).rejects.toMatchObject({ code: 86 });
  expect(await guest.ask()).toBe(2);
});

test.each([
  ["the wrong type", '{"return": "many"}\n', /malformed/],
  ["no JSON", "<html>\n", /malformed/],
  ["an endless line", "x".repeat(5 << 20), /not responding/],
  ["a flood of empty lines", "\n".repeat(1 << 20), /more than 1000 lines/],
  ["too many values", `{"return": [${"{},".repeat(40_000)}1]}\n`, /more than 64000 JSON values/],
])("an answer with %s is an error", async (_, answer, message) => {
  using guest = await guestThat((socket) => socket.write(answer));
  await expect(guest.ask()).rejects.toThrow(message);
});

test("answers lose their spaces, and keep their strings and large numbers", () => {
  expect(compact('{"a b": [18446744073709551615, "x\\" y\\\\", 1]}')).toBe(
    '{"a b":[18446744073709551615,"x\\" y\\\\",1]}',
  );
});

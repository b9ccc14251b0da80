// Makes a small guest, starts it, prints what happens to it, and removes it again.
//
//   VIRTBUS_TOKEN=$(virtbus token create example --role admin) node examples/run-a-guest.mjs [URL]
import { ApiError, VirtbusClient } from "virtbus/client";

const virtbus = new VirtbusClient({
  url: process.argv[2] ?? "http://127.0.0.1:8470",
  token: process.env.VIRTBUS_TOKEN ?? "",
});

async function runGuest(uuid) {
  for await (const event of virtbus.events({ uuid })) {
    // From "ready" on, no event is missed.
    if (event.type === "ready") await virtbus.domains.start(uuid);
    if (event.kind === "stream") continue;
    console.log(`${event.name} ${event.type} (${event.detail})`);
    if (event.type === "stopped") return;
    if (event.type === "started") {
      const { memory } = await virtbus.domains.stats(uuid);
      console.log(`It has ${memory.currentBytes / 2 ** 20} MiB`);
      await virtbus.domains.destroy(uuid);
    }
  }
}

try {
  console.log(`Signed in as ${(await virtbus.whoami()).name}`);
  const { uuid } = await virtbus.domains.create({
    domain: {
      "@type": "qemu",
      name: "client-example",
      memory: { "@unit": "MiB", "#text": 32 },
      os: { type: "hvm" },
    },
  });
  await runGuest(uuid).finally(() => virtbus.domains.delete(uuid, { force: true }));
} catch (error) {
  if (!(error instanceof ApiError)) throw error;
  console.error(`${error.status}: ${error.message}`);
  process.exitCode = 1;
}

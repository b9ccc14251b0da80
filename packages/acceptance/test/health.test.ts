import { readFileSync } from "node:fs";
import { Started, VIRTBUS, Virtbus } from "@virtbus/testkit";
import { expect, test } from "vitest";

async function outcome(command: Started) {
  return { status: await command.ended, said: `${command.stdout}${command.stderr}` };
}

test("health says which services are away, and waits for them if asked to", async () => {
  await using virtbus = new Virtbus();
  const health = (...args) => outcome(virtbus.command("health", ...args));
  expect(await health("bus", "gateway")).toEqual({
    status: 1,
    said: expect.stringMatching(/^down {2}bus: .*no bus is running.*\ndown {2}gateway: Cannot connect.*\n$/),
  });
  const waiting = health("bus", "logd", "gateway", "--wait", "60");
  await virtbus.start("serve", "bus", "logd", "gateway");
  expect(await waiting).toEqual({ status: 0, said: "ok    bus\nok    logd\nok    gateway\n" });
  expect(await outcome(new Started([VIRTBUS, "health"], { VIRTBUS_ROOT: virtbus.root }))).toEqual({
    status: 1,
    said: expect.stringMatching(/^ok {4}logd\n.*\ndown {2}lockd: .*lockd is not running/m),
  });
  expect(await health("lokd")).toEqual({ status: 1, said: expect.stringContaining("'lokd' is invalid") });
});

test("a process that hangs is down", async () => {
  await using services = new Virtbus();
  await using bus = new Virtbus();
  const [, frozen] = await Promise.all([
    services.start("serve", "bus"),
    services.start("serve", "logd", "gateway"),
    bus.start("serve", "bus"),
  ]);
  process.kill(frozen.pid, "SIGSTOP");
  process.kill(JSON.parse(readFileSync(`${bus.root}/run/bus.json`, "utf8")).process.pid, "SIGSTOP");
  const checks = [services.command("health", "bus", "logd", "gateway"), bus.command("health", "bus")];
  expect(await Promise.all(checks.map(outcome))).toEqual([
    { status: 1, said: "ok    bus\ndown  logd: no answer in 5 s\ndown  gateway: no answer in 5 s\n" },
    { status: 1, said: "down  bus: no answer in 5 s\n" },
  ]);
});

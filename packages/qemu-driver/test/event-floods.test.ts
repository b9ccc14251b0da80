import { duplexPair } from "node:stream";
import { afterEach, expect, test, vi } from "vitest";
import { EVENTS_PER_PERIOD, EventThrottle, PERIOD_MS } from "../src/qmp/event-throttle.js";
import { readLines } from "../src/qmp/lines.js";

afterEach(() => vi.useRealTimers());

function throttled() {
  vi.useFakeTimers();
  const heard = [];
  const throttle = new EventThrottle(({ event, data }) =>
    heard.push([event, ...Object.values(data)].join(" ")),
  );
  const offer = (event, data = {}) => throttle.offer({ event, data });
  for (let count = 0; count < EVENTS_PER_PERIOD; count++) offer("RESET");
  expect(heard.splice(0)).toHaveLength(EVENTS_PER_PERIOD);
  return { heard, offer };
}

test("of a flood, the latest event about each thing passes in each period, until it is over", () => {
  const { heard, offer } = throttled();
  for (let period = 0; period < 2; period++) {
    for (let turn = 0; turn < 1000; turn++) offer("DEVICE_TRAY_MOVED", { id: `cd${turn % 2}`, turn });
    vi.advanceTimersByTime(PERIOD_MS);
    expect(heard.splice(0)).toEqual(["DEVICE_TRAY_MOVED cd0 998", "DEVICE_TRAY_MOVED cd1 999"]);
  }
  vi.advanceTimersByTime(PERIOD_MS);
  offer("RESET");
  expect(heard).toEqual(["RESET"]);
});

test("a change of state is never held, and comes after the event that explains it", () => {
  const { heard, offer } = throttled();
  for (const action of ["report", "report", "stop"]) offer("BLOCK_IO_ERROR", { action });
  offer("STOP");
  expect(heard).toEqual(["BLOCK_IO_ERROR report", "BLOCK_IO_ERROR stop", "STOP"]);
});

test("a flood of lines does not hold up another stream's, and all are passed on before the end", async () => {
  const heard = [];
  const [[noisy, guest], [quiet, other]] = [duplexPair(), duplexPair()];
  const ends = [noisy, quiet].map((stream) => readLines(stream, 100, (line) => heard.push(line) > 0));
  guest.write("flood\n".repeat(5000));
  other.write("one li");
  other.write("ne\n");
  await new Promise(setImmediate);
  noisy.destroy();
  quiet.destroy();
  await Promise.all(ends);
  expect(heard).toHaveLength(5001);
  expect(heard.indexOf("one line")).toBeLessThan(5000);
});

import type { Clock } from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { type Command, choose } from "./command.js";

type Timer = Clock["timers"][number];

/** What can be set on each timer. `present` is read where the machine and the CPU are put together. */
const SETTINGS: Record<string, (keyof Timer)[]> = {
  rtc: ["tickpolicy", "track"],
  pit: ["tickpolicy", "present"],
  hpet: ["present"],
  kvmclock: ["present"],
  hypervclock: ["present"],
  tsc: ["frequency"],
};

export function timerNamed({ timers }: Clock, name: Timer["name"]): Timer | undefined {
  return timers.find((timer) => timer.name === name);
}

function base(command: Command, { offset, basis, adjustment = 0, timezone }: Clock): string {
  const { now } = command.plan;
  switch (offset) {
    case "utc":
    case "localtime":
      return offset;
    case "timezone":
      command.env.TZ = timezone ?? unsupported("clock without @timezone");
      return "localtime";
    case "variable": {
      const local = basis === "localtime" ? -now.getTimezoneOffset() * 60 : 0;
      const start = new Date(now.getTime() + (adjustment + local) * 1000);
      return Number.isNaN(start.getTime())
        ? unsupported("clock/@adjustment", adjustment)
        : start.toISOString().slice(0, 19);
    }
    case "absolute":
      return unsupported("clock/@offset", offset);
  }
}

export function addClock(command: Command): void {
  const { clock } = command.plan.definition;
  const rtc: Record<string, string> = { base: base(command, clock) };
  for (const [index, timer] of clock.timers.entries()) {
    const { name, tickpolicy, track, present } = timer;
    const path = `clock/timer[${index + 1}]`;
    const settings = choose(SETTINGS, name, `${path}/@name`);
    if (tickpolicy && !settings.includes("tickpolicy")) unsupported(`${path}/@tickpolicy`, tickpolicy);
    if (present === false && !settings.includes("present")) unsupported(`${path}/@present`, "no");
    if (track && !settings.includes("track")) unsupported(`${path}/@track`, track);
    if (timer.frequency && !settings.includes("frequency"))
      unsupported(`${path}/@frequency`, timer.frequency);
    if (timer.mode && timer.mode !== "auto" && timer.mode !== "native")
      unsupported(`${path}/@mode`, timer.mode);
    if (track) rtc.clock = choose({ guest: "vm", wall: "host", realtime: "rt" }, track, `${path}/@track`);
    if (!tickpolicy) continue;
    if (name === "rtc")
      rtc.driftfix = choose({ catchup: "slew", delay: "none" }, tickpolicy, `${path}/@tickpolicy`);
    else {
      const policy = choose({ delay: "delay", discard: "discard" }, tickpolicy, `${path}/@tickpolicy`);
      command.add("-global", `kvm-pit.lost_tick_policy=${policy}`);
    }
  }
  command.list("-rtc", undefined, rtc);
}

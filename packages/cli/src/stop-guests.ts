import { setTimeout as sleep } from "node:timers/promises";
import type { Peer } from "@virtbus/bus";
import {
  DomainPower,
  type DomainRecord,
  type DomainRef,
  DomainReplication,
  DomainSaving,
  DomainState,
  DomainStatistics,
  GuestSleep,
  isVirtError,
  messageOf,
} from "@virtbus/protocol";
import type { Command } from "commander";
import { withBus } from "./connect.js";
import { type RootOptions, wholeSeconds, withRoot } from "./options.js";

interface StopOptions extends RootOptions {
  save?: boolean;
  wait: number;
}

const POLL_MS = 250;
/** A guest that is still booting does not hear its power button. */
const ASK_AGAIN_MS = 5000;

function complain(what: string): void {
  console.error(`virtbus: ${what}`);
  process.exitCode = 1;
}

function stateOf(driver: Peer, dom: DomainRef): Promise<number> {
  return driver.call(DomainStatistics.domainGetInfo, { dom }).then(
    ({ state }) => state,
    (error: unknown) => {
      if (isVirtError(error, "NO_DOMAIN")) return DomainState.SHUTOFF;
      throw error;
    },
  );
}

async function shutDown(driver: Peer, dom: DomainRef, seconds: number): Promise<void> {
  const giveUpAt = performance.now() + seconds * 1000;
  let [askAt, refusal] = [0, ""];
  for (
    let state = await stateOf(driver, dom);
    state !== DomainState.SHUTOFF;
    state = await stateOf(driver, dom)
  ) {
    if (state === DomainState.CRASHED) throw new Error("it has crashed");
    if (askAt > 0 && performance.now() >= giveUpAt)
      throw new Error(`it did not shut down in ${seconds} s${refusal}`);
    if (performance.now() >= askAt) {
      askAt = performance.now() + ASK_AGAIN_MS;
      const call =
        state === DomainState.PM_SUSPENDED ? GuestSleep.domainPMWakeup : DomainPower.domainShutdownFlags;
      // Not awaited, since a request may wait behind a long job.
      driver.call(call, { dom, flags: 0 }).catch((error: unknown) => {
        refusal = ` (${messageOf(error)})`;
      });
    }
    await sleep(POLL_MS);
  }
}

/** Says what became of it. Whoever paused a guest may have had a reason, so none is resumed. */
async function stop(
  driver: Peer,
  { dom, state, persistent, osType }: DomainRecord,
  { save, wait }: StopOptions,
): Promise<string> {
  const paused = state === DomainState.PAUSED;
  if ((save || paused) && persistent && osType === "hvm") {
    try {
      await driver.call(DomainSaving.domainManagedSave, { dom, flags: 0 });
      return "saved";
    } catch (error) {
      console.error(`virtbus: '${dom.name}' cannot be saved: ${messageOf(error)}`);
    }
  }
  if (paused) throw new Error("it is paused");
  await shutDown(driver, dom, wait);
  return "shut down";
}

async function stopGuestsOf(driver: Peer, options: StopOptions): Promise<void> {
  const { records } = await driver.call(DomainReplication.listDomainRecords, {});
  const each = records
    .filter(({ state, incoming }) => state !== DomainState.SHUTOFF && !incoming)
    .map((record) =>
      stop(driver, record, options).then(
        (outcome) => console.log(`'${record.dom.name}' is ${outcome}`),
        (error: unknown) => complain(`'${record.dom.name}' is left as it is: ${messageOf(error)}`),
      ),
    );
  await Promise.all(each);
}

export function addStopGuestsCommand(command: Command): void {
  withRoot(command)
    .description("shut down all of this host's guests at once, and fail if one is left; none is destroyed")
    .option("--save", "save those that can be saved, so that their next start continues them")
    .option("--wait <seconds>", "how long a guest may take to shut down", wholeSeconds, 300)
    .action((options: StopOptions) =>
      withBus(options.root, async (bus) => {
        const each = ["qemu-driver", "lxc-driver"].map((driver) =>
          stopGuestsOf(bus.peer(driver), options).catch((error: unknown) => complain(messageOf(error))),
        );
        await Promise.all(each);
      }),
    );
}

import { virtError } from "@virtbus/protocol";
import * as v from "valibot";
import type { Agent } from "./agent.js";
import { Count } from "./reports.js";

const Vcpus = v.array(
  v.object({ "logical-id": Count, online: v.boolean(), "can-offline": v.optional(v.boolean(), false) }),
);

export async function onlineVcpus(agent: Agent): Promise<number> {
  return (await agent.execute("guest-get-vcpus", undefined, Vcpus)).filter(({ online }) => online).length;
}

/** Has the guest use this many of the vCPUs that it has. */
export async function setOnlineVcpus(agent: Agent, count: number): Promise<void> {
  const all = await agent.execute("guest-get-vcpus", undefined, Vcpus);
  const free = all
    .filter((one) => one["can-offline"])
    .sort((one, other) => one["logical-id"] - other["logical-id"]);
  const fixed = all.length - free.length;
  if (count < fixed || count > all.length)
    throw virtError("INVALID_ARG", `the guest can use from ${fixed} to ${all.length} CPUs, not ${count}`);
  const vcpus = free.map((one, at) => ({ "logical-id": one["logical-id"], online: fixed + at < count }));
  const done = await agent.execute("guest-set-vcpus", { vcpus }, Count);
  if (done < vcpus.length)
    throw virtError("OPERATION_FAILED", `the guest did not change CPU ${vcpus[done]?.["logical-id"]}`);
}

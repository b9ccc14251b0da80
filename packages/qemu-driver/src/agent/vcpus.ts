import { cpuList, cpusIn, formatCpuList } from "@virtbus/conf";
import { param, type TypedParam, virtError } from "@virtbus/protocol";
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
  await setVcpus(agent, vcpus);
}

async function setVcpus(agent: Agent, vcpus: { "logical-id": number; online: boolean }[]): Promise<void> {
  const done = await agent.execute("guest-set-vcpus", { vcpus }, Count);
  if (done < vcpus.length)
    throw virtError("OPERATION_FAILED", `the guest did not change CPU ${vcpus[done]?.["logical-id"]}`);
}

export async function describeVcpus(agent: Agent): Promise<TypedParam[]> {
  const all = await agent.execute("guest-get-vcpus", undefined, Vcpus);
  const lists = {
    vcpus: all,
    online: all.filter((one) => one.online),
    offlinable: all.filter((one) => one["can-offline"]),
  };
  return Object.entries(lists).map(([field, some]) =>
    param.text(field, formatCpuList(some.map((one) => one["logical-id"]).sort((one, other) => one - other))),
  );
}

/** Has the guest use, or stop using, the vCPUs in a list such as "1-3,6". */
export async function switchVcpus(agent: Agent, list: string, online: boolean): Promise<void> {
  const parsed = cpuList.parse(list);
  if (parsed === undefined) throw virtError("INVALID_ARG", `Failed to parse bitmap '${list}'`);
  const all = await agent.execute("guest-get-vcpus", undefined, Vcpus);
  const known = new Map(all.map((one) => [one["logical-id"], one]));
  const ids = cpusIn(parsed);
  const missing = ids.filter((id) => !known.has(id));
  if (missing.length > 0)
    throw virtError("INVALID_ARG", `guest is missing vCPUs '${formatCpuList(missing)}'`);
  const changing = ids.filter((id) => known.get(id)?.online !== online);
  const fixed = online ? undefined : changing.find((id) => !known.get(id)?.["can-offline"]);
  if (fixed !== undefined) throw virtError("OPERATION_UNSUPPORTED", `vCPU '${fixed}' is not offlinable`);
  await setVcpus(
    agent,
    changing.map((id) => ({ "logical-id": id, online })),
  );
}

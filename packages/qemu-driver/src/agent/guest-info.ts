/** What `virsh guestinfo` shows. */
import type { Devices } from "@virtbus/conf";
import { GuestInfoType, hasFlag, param, type TypedParam, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { type Agent, UnknownCommand } from "./agent.js";
import { reportedAddresses, reportedHostname } from "./reports.js";
import { reportedDisks, reportedFilesystems, targetAt } from "./storage.js";

const Users = v.array(
  v.object({
    user: v.string(),
    domain: v.optional(v.string()),
    "login-time": v.pipe(v.number(), v.minValue(0), v.maxValue(2 ** 43)),
  }),
);
const Timezone = v.object({
  zone: v.optional(v.string()),
  offset: v.pipe(v.number(), v.integer(), v.minValue(-86_400), v.maxValue(86_400)),
});
const OS_FIELDS = [
  ...["id", "name", "pretty-name", "version", "version-id", "machine"],
  ...["variant", "variant-id", "kernel-release", "kernel-version"],
];
const System = v.object(Object.fromEntries(OS_FIELDS.map((field) => [field, v.optional(v.string())])));

/** What the guest does not say is left out. */
function fields(prefix: string, values: Record<string, string | number | boolean | undefined>): TypedParam[] {
  return Object.entries(values).flatMap(([name, value]): TypedParam | [] => {
    const field = `${prefix}.${name}`;
    if (typeof value === "boolean") return { field, value: { boolean: value } };
    if (typeof value === "number") return param.ullong(field, value);
    return value === undefined ? [] : param.text(field, value);
  });
}

function list<T>(
  name: string,
  items: T[],
  describe: (prefix: string, item: T) => TypedParam[],
): TypedParam[] {
  return [
    param.uint(`${name}.count`, items.length),
    ...items.flatMap((item, index) => describe(`${name}.${index}`, item)),
  ];
}

const REPORTS: [type: number, report: (agent: Agent, devices: Devices) => Promise<TypedParam[]>][] = [
  [
    GuestInfoType.USERS,
    async (agent) =>
      list("user", await agent.execute("guest-get-users", undefined, Users), (prefix, one) =>
        fields(prefix, {
          name: one.user,
          domain: one.domain,
          "login-time": Math.round(one["login-time"] * 1000),
        }),
      ),
  ],
  [
    GuestInfoType.OS,
    async (agent) => fields("os", await agent.execute("guest-get-osinfo", undefined, System)),
  ],
  [
    GuestInfoType.TIMEZONE,
    async (agent) => {
      const { zone, offset } = await agent.execute("guest-get-timezone", undefined, Timezone);
      return [...fields("timezone", { name: zone }), param.int("timezone.offset", offset)];
    },
  ],
  [GuestInfoType.HOSTNAME, async (agent) => [param.text("hostname", await reportedHostname(agent))]],
  [
    GuestInfoType.FILESYSTEMS,
    async (agent, devices) =>
      list("fs", await reportedFilesystems(agent), (prefix, { name, mountpoint, type, disk, ...sizes }) => [
        ...fields(prefix, { name, mountpoint, fstype: type, ...sizes }),
        ...list(`${prefix}.disk`, disk, (inner, place) =>
          fields(inner, { alias: targetAt(devices, place), serial: place.serial, device: place.dev }),
        ),
      ]),
  ],
  [
    GuestInfoType.DISKS,
    async (agent, devices) =>
      list(
        "disk",
        await reportedDisks(agent),
        (prefix, { name, partition, dependencies, address, alias }) => [
          ...fields(prefix, { name, partition }),
          ...(dependencies?.length
            ? list(`${prefix}.dependency`, dependencies, (inner, below) => fields(inner, { name: below }))
            : []),
          ...fields(prefix, {
            serial: address?.serial,
            alias: address && targetAt(devices, address),
            guest_alias: alias,
          }),
        ],
      ),
  ],
  [
    GuestInfoType.INTERFACES,
    async (agent) =>
      list("if", await reportedAddresses(agent), (prefix, { name, mac, addresses }) => [
        ...fields(prefix, { name, hwaddr: mac }),
        ...list(`${prefix}.addr`, addresses, (inner, ip) => [
          ...fields(inner, { type: ip.type === 0 ? "ipv4" : "ipv6", addr: ip.address }),
          param.uint(`${inner}.prefix`, ip.prefix),
        ]),
      ]),
  ],
];

/** A client that asks for all is given what this agent has commands for. */
export async function guestInfo(agent: Agent, devices: Devices, types: number): Promise<TypedParam[]> {
  const unknown = REPORTS.reduce((rest, [type]) => rest & ~type, types) >>> 0;
  if (unknown)
    throw virtError("INVALID_ARG", `unsupported guest information types '0x${unknown.toString(16)}'`);
  const all = types === GuestInfoType.ALL;
  const reports: TypedParam[][] = [];
  for (const [, report] of REPORTS.filter(([type]) => all || hasFlag(types, type))) {
    try {
      reports.push(await report(agent, devices));
    } catch (error) {
      if (!(all && error instanceof UnknownCommand)) throw error;
    }
  }
  return reports.flat();
}

import { randomUUID } from "node:crypto";
import {
  DomainCallbacks,
  DomainDefinitions,
  DomainDirectory,
  messageType,
  NetworkCallbacks,
  Networks,
  services,
} from "@virtbus/protocol";
import { eventually, guestXml } from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { TlsHost } from "./tls-host.js";

const ACCESS_DENIED = 88;
const NO_DOMAIN = 42;
/** It ends a call after the check of its permissions, and before it does anything. */
const UNKNOWN_FLAG = 1 << 28;
const LABELS = "urn:virtbus:labels";

const labelled = (team) => ({
  more: `<metadata><v:labels xmlns:v='${LABELS}'><v:label name='team' value='${team}'/></v:labels></metadata>`,
});

let host: TlsHost;
/** The UUID of every object named "hidden". */
const hidden = randomUUID();

beforeAll(async () => {
  host = await TlsHost.up();
  await host.define("web-1", labelled("a"));
  await host.define("hidden", { more: `<uuid>${hidden}</uuid>` });
  for (const [name, uuid] of [
    ["hidden", hidden],
    ["web-1", randomUUID()],
  ]) {
    const identity = `<name>${name}</name><uuid>${uuid}</uuid>`;
    const target = `<target><path>${host.scratch.file(`pool-${name}`)}</path></target>`;
    await host.withXml("net-define", `<network>${identity}</network>`);
    await host.withXml("pool-create", `<pool type='dir'>${identity}${target}</pool>`, "--build");
    await host.withXml("nwfilter-define", `<filter name='${name}'><uuid>${uuid}</uuid></filter>`);
    await host.virsh("vol-create-as", name, "disk", "1M");
  }
});
afterAll(() => host[Symbol.asyncDispose]());

const calls = Object.values(services)
  .flatMap((service) => Object.values(service))
  .filter(({ procedure, permission }) => procedure && permission !== "none");

/** A message in which every reference is filled in from `values`, and all else is empty. */
function filled(type, values) {
  const fields = messageType(type).fieldsArray;
  const own = fields.flatMap(({ name, type: inner, repeated }) => {
    if (inner.endsWith("Ref")) return [[name, repeated ? [filled(inner, values)] : filled(inner, values)]];
    return inner === "string" && name in values ? [[name, values[name]]] : [];
  });
  const declared = messageType(type);
  return {
    ...declared.toObject(declared.create(), { defaults: true, longs: BigInt }),
    ...Object.fromEntries(own),
  };
}

/** The error that a call ends with, if any. */
const failureOf = (client, call, request) =>
  client.call(call, request).then(
    () => undefined,
    (error) => error,
  );

async function customUser(name, ...definition) {
  await host.run("role", "create", name, ...definition);
  return host.user(name, name);
}

describe("every call, as every built-in role", () => {
  const looks =
    /Get|List|Lookup|NumOf|Is[A-Z]|Has[A-Z]|Stats(Flags)?$|CloseCallback|(?<!Monitor)Event|Snapshot(Num|Current)|InterfaceAddresses|(Compare|Baseline)\w*CPU/;
  const operates =
    /^Domain(Create(WithFlags)?|(Destroy|Shutdown)(Flags)?|Reboot|Reset|Suspend|Resume|Open(Console|Channel|Graphics(FD)?)|Screenshot|SendKey|PMWakeup)$/;
  const reads = ({ permission }) => /:(getattr|read|search_\w+)$/.test(permission);

  async function allowedTo(role) {
    using client = await host.raw(await host.user(role, role));
    const absent = { name: "absent", pool: "absent", uuid: randomUUID() };
    const failures = await Promise.all(
      calls.map((call) => {
        const request = filled(call.request.name, absent);
        return failureOf(client, call, {
          ...request,
          flags: typeof request.flags === "bigint" ? BigInt(UNKNOWN_FLAG) : UNKNOWN_FLAG,
        });
      }),
    );
    return calls.filter((_, at) => failures[at]?.code !== ACCESS_DENIED);
  }

  test("a viewer only looks, and each refusal is audited", async () => {
    const allowed = await allowedTo("viewer");
    expect(allowed).toEqual(calls.filter(reads));
    expect(allowed.filter(({ name }) => !looks.test(name))).toEqual([]);
    const refusals = () =>
      host.audit().filter(({ caller, error }) => caller.name === "certificate:viewer" && error);
    await eventually(() => expect(refusals()).toHaveLength(calls.length - allowed.length));
  });

  test("an operator also starts, stops and uses consoles, and hands in no XML, path or command", async () => {
    const more = (await allowedTo("operator")).filter((call) => !reads(call));
    expect(more.filter(({ name }) => !operates.test(name))).toEqual([]);
    expect(more.map(({ name }) => name)).toEqual(
      expect.arrayContaining(["DomainCreate", "DomainDestroyFlags", "DomainOpenConsole"]),
    );
    const fields = more.flatMap(({ request }) => Object.keys(messageType(request.name).fields));
    expect(fields.filter((field) => /xml|path|command/i.test(field))).toEqual([]);
  });

  test("an admin is refused nothing", async () => {
    expect(await allowedTo("admin")).toEqual(calls);
  });

  test("a flag that shows passwords, or asks the guest's agent, needs more than looking", async () => {
    const viewer = host.clientsWith(host.scratch.file("viewer"));
    expect(await viewer.virsh("dumpxml", "web-1")).toContain("<name>web-1</name>");
    await expect(viewer.virsh("dumpxml", "web-1", "--security-info")).rejects.toThrow(
      /lacks the permission domain:read_secure/,
    );
    for (const command of ["vcpucount web-1 --guest", "domifaddr web-1 --source agent"])
      await expect(viewer.virsh(command)).rejects.toThrow(/lacks the permission domain:write/);
  });
});

describe("a role that is limited by name", () => {
  let user: Awaited<ReturnType<typeof customUser>>;
  beforeAll(async () => {
    user = await customUser("web", "--like", "admin", "--name", "web-*");
  });

  test("reaches nothing else by any call, even with an allowed name beside the UUID", async () => {
    using client = await host.raw(user);
    const forged = { name: "web-1", pool: "hidden", uuid: hidden };
    const aimed = calls.filter((call) =>
      JSON.stringify(filled(call.request.name, forged), (_, v) => (typeof v === "bigint" ? 0 : v)).match(
        `${hidden}|"hidden"`,
      ),
    );
    // A registration names an object only to narrow its events, which are filtered as they come.
    const direct = aimed.filter(({ permission }) => !permission.startsWith("connect:search"));
    expect(direct.length).toBeGreaterThan(170);
    const failures = await Promise.all(
      direct.map((call) => failureOf(client, call, filled(call.request.name, forged))),
    );
    const passed = direct.filter(
      (_, at) => !/not found: no .* with matching|^access denied/.test(failures[at]?.message),
    );
    expect(passed.map(({ name }) => name)).toEqual([]);
    await audited({
      action: "DomainUndefineFlags",
      name: "hidden",
      error: expect.stringContaining("domain:delete on 'hidden'"),
    });
  });

  test("finds nothing else in any list, count or statistic", async () => {
    using client = await host.raw(user);
    const lists = calls.filter(
      ({ permission, name }) => permission.startsWith("connect:search") && !/Event/.test(name),
    );
    for (const call of lists) {
      const request = { ...call.request.decode(new Uint8Array()), needResults: true, limit: 100 };
      const reply = await client.call(call, request);
      const [items] = Object.values(reply).filter(Array.isArray);
      expect(items?.length ?? reply.count, call.name).toBeLessThanOrEqual(1);
    }
    const answers = Buffer.concat(client.packets.map(({ body }) => body)).toString();
    expect(answers).not.toMatch(/hidden|default|clean-traffic/);
    expect(await client.call(Networks.connectListAllNetworks, { needResults: false, flags: 0 })).toEqual({
      networks: [],
      count: 1,
    });
    const seen = await user.virsh(
      "list --all --name; net-list --all --name; pool-list --name; domstats --state; vol-list web-1",
    );
    expect(seen.match(/web-1/g)).toHaveLength(5);
  });

  test("cannot tell what is hidden from what is not there", async () => {
    using client = await host.raw(user);
    for (const call of calls.filter(
      ({ name, request }) => /LookupByName/.test(name) && request.name === "NameRequest",
    )) {
      const [one, other] = await Promise.all(
        ["hidden", "absent"].map((name) => failureOf(client, call, { name })),
      );
      expect(one.message.replace("hidden", "absent"), call.name).toBe(other.message);
    }
    await expect(user.virsh("vol-info", host.scratch.file("pool-hidden/disk"))).rejects.toThrow(/not found/);
  });

  test("reaches no device of the host's but those that it names", async () => {
    using client = await host.raw(user);
    for (const call of calls.filter(({ permission }) => permission.startsWith("node_device:"))) {
      const failure = await failureOf(client, call, filled(call.request.name, { name: "computer" }));
      expect(failure?.message, call.name).toMatch(/^Node device not found: no node device with matching/);
    }
    const hardware = await customUser("hardware", "--like", "viewer", "--name", "computer");
    expect(await hardware.virsh("nodedev-list; nodedev-dumpxml computer")).toMatch(/^computer\s+<device>/);
  });

  test("hears only the events of its own", async () => {
    using client = await host.raw(user);
    await client.call(DomainCallbacks.connectDomainEventRegisterAny, { eventId: 0 });
    await client.call(NetworkCallbacks.connectNetworkEventRegisterAny, { eventId: 0 });
    for (const name of ["other", "web-2"]) {
      await host.define(name);
      await host.withXml("net-define", `<network><name>${name}</name></network>`);
    }
    const events = () =>
      client.packets
        .filter(({ type }) => type === 2)
        .map(({ body }) => body.toString().match(/other|web-2/)?.[0]);
    await eventually(() => expect(events()).toEqual(["web-2", "web-2"]));
  });

  test("defines and renames within its pattern only, and changes no labels", async () => {
    await user.withXml("define", guestXml("web-3"));
    await user.virsh("domrename web-3 web-4; desc web-4 mine");
    await expect(user.virsh("domrename", "web-4", "db-4")).rejects.toThrow(
      /lacks the permission domain:write on 'db-4'/,
    );
    await expect(user.withXml("define", guestXml("db-5"))).rejects.toThrow(/access denied/);
    await expect(
      user.withXml("define", guestXml("web-5", { more: `<uuid>${hidden}</uuid>` })),
    ).rejects.toThrow(/already defined/);
    await expect(user.virsh("metadata", "web-4", LABELS, "--key", "v", "--set", "<labels/>")).rejects.toThrow(
      /changing labels/,
    );
    await user.withXml("nwfilter-define", "<filter name='web-6'/>");
    await expect(
      user.withXml("nwfilter-define", "<filter name='db-6'><name>web-6</name></filter>"),
    ).rejects.toThrow(/access denied/);
    await expect(user.virsh("restore", "/nowhere")).rejects.toThrow(/access denied/);
  });
});

const audited = (record) =>
  eventually(() => expect(host.audit()).toContainEqual(expect.objectContaining(record)));

test("a role that is limited by label follows the label, up to a guest's last event", async () => {
  const user = await customUser("team-a", "--like", "operator", "--label", "team=a");
  await host.define("theirs", labelled("b"));
  expect(await user.virsh("list", "--all", "--name")).toBe("web-1");
  await user.virsh("start web-1; destroy web-1");
  await expect(user.virsh("start", "theirs")).rejects.toThrow(/failed to get domain/);

  using client = await host.raw(user);
  await client.call(DomainCallbacks.connectDomainEventRegisterAny, { eventId: 0 });
  await host.virsh(
    "metadata",
    "theirs",
    LABELS,
    "--key",
    "x",
    "--set",
    "<labels><label name='team' value='a'/></labels>",
  );
  const { dom } = await client.call(DomainDirectory.domainLookupByName, { name: "theirs" });
  await host.virsh("undefine", "theirs");
  await eventually(() => expect(client.packets.filter(({ type }) => type === 2)).toHaveLength(1));
  await expect(client.call(DomainDefinitions.domainGetXMLDesc, { dom, flags: 0 })).rejects.toMatchObject({
    code: NO_DOMAIN,
  });
});

test("a role for other hosts allows nothing here, and a change of a role ends its connections", async () => {
  const user = await customUser("far", "--like", "viewer", "--host", "far-*");
  await expect(user.virsh("list")).rejects.toThrow(/access denied/);
  using client = await host.raw(user);
  await host.run(
    "role",
    "create",
    "far",
    "--replace",
    "--like",
    "viewer",
    "--host",
    await host.virsh("hostname"),
  );
  await client.closed;
  expect(await user.virsh("domstate", "hidden")).toBe("shut off");
  await expect(host.run("role", "delete", "far")).rejects.toThrow("is held by certificate:far");
  await expect(host.run("role", "create", "typo", "--allow", "domain:strat")).rejects.toThrow(
    "no call needs the permission 'domain:strat'",
  );
});

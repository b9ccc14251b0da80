import { FilesystemPools, Locks, Logs, services } from "@virtbus/protocol";
import fc from "fast-check";
import { expect, test } from "vitest";
import { authorize } from "../src/access/authorize.js";
import { visiblePart } from "../src/access/lists.js";
import { ADMIN, BUILT_IN_ROLES, matcher, Rights } from "../src/access/roles.js";
import { withinScope } from "../src/access/scope.js";
import { sourceOf } from "../src/access/throttle.js";
import { parseTlsAddress } from "../src/rpc/tls.js";
import { Session } from "../src/session.js";

const sessionOf = (...roles) =>
  new Session({ caller: { name: "x" }, readOnly: false, rights: new Rights(roles, ["here"]) }, {});
const web = { ...ADMIN, names: ["web-*"] };

test("in a pattern only * and ? mean anything", () => {
  const plain = fc.string({ unit: "binary", maxLength: 20 }).filter((text) => !/[*?]/.test(text));
  fc.assert(
    fc.property(plain, plain, fc.string({ unit: "binary", maxLength: 20 }), (head, tail, any) => {
      expect(matcher([`${head}*${tail}`])(head + any + tail)).toBe(true);
      expect(matcher([head])(any)).toBe(head === any);
    }),
  );
  expect(["a.c", "abc", "a.c\n", "xa.c"].map(matcher(["?.c"]))).toEqual([true, false, false, false]);
});

test("one role's permission is not combined with another's objects", () => {
  const rights = new Rights(
    [
      { ...ADMIN, permissions: ["domain:start"], names: ["a"] },
      { ...ADMIN, permissions: ["domain:stop"], names: ["b"] },
    ],
    [],
  );
  expect(["a", "b"].map((name) => rights.on("domain:start", { name }))).toEqual([true, false]);
  expect(rights.everywhere("domain:start")).toBe(false);
});

test("of the calls that exist on the bus alone, all but an admin only look", () => {
  const busOnly = Object.values(services)
    .flatMap(Object.values)
    .filter(({ procedure }) => !procedure);
  for (const role of BUILT_IN_ROLES) {
    const allowed = busOnly.filter((call) => {
      try {
        return authorize(sessionOf(role), call, {});
      } catch {
        return false;
      }
    });
    const looking = busOnly.filter(({ permission }) => /:(getattr|read|search_\w+)$/.test(permission));
    expect(allowed, role.name).toEqual(role === ADMIN ? busOnly : looking);
  }
});

test("a limited role is held to its names in calls that hold no reference, and refused what is not understood", async () => {
  const attempt = (call, request) =>
    withinScope(
      { session: sessionOf(web), call, request, limited: [call.permission], replicas: [] },
      async () => "done",
    ).catch(({ code }) => code);
  const clone = (from, to) =>
    attempt(FilesystemPools.fsItemClone, { source: { pool: from }, target: { pool: to } });
  expect(await Promise.all([clone("web-1", "web-2"), clone("db", "web-2"), clone("web-1", "db")])).toEqual([
    "done",
    49,
    49,
  ]);
  expect(await Promise.all(["web-1", "db"].map((name) => attempt(Logs.logRead, { name })))).toEqual([
    "done",
    42,
  ]);
  expect(await attempt({ ...Logs.logRead, permission: "novelty:write" }, { name: "web-1" })).toBe(88);
});

test("locks are listed only for the guests that may be seen", async () => {
  const session = sessionOf(web);
  session.open({ replica: { current() {}, lastKnown() {} } }, false);
  const holders = [{ owner: { name: "db" } }, { owner: { name: "web-1" } }];
  expect(await visiblePart(session, Locks.locksList, {}, async () => ({ holders }))).toEqual({
    holders: [holders[1]],
  });
});

test("limits count an IPv6 network as one", () => {
  const sources = ["::ffff:192.0.2.1", "2001:db8::1", "2001:db8:0:0:1:2:3:4", "2001:db8:0:1::"].map(sourceOf);
  expect(sources).toEqual(["192.0.2.1", "2001:db8:0:0::/64", "2001:db8:0:0::/64", "2001:db8:0:1::/64"]);
});

test("--tls takes a host, a port or both", () => {
  const parsed = ["vm1", ":99", "::", "[::1]:99", "10.0.0.1:99"].map((text) =>
    Object.values(parseTlsAddress(text)).join(" "),
  );
  expect(parsed).toEqual(["vm1 16514", " 99", ":: 16514", "::1 99", "10.0.0.1 99"]);
  for (const text of ["", "16514", "vm1:0", "vm1:65536", "tls://vm1"])
    expect(() => parseTlsAddress(text)).toThrow("--tls takes");
});

import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { layoutOf } from "@virtbus/host";
import { Scratch } from "@virtbus/testkit";
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from "jose";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { Gatekeeper, SignInThrottled } from "../src/access/gatekeeper.js";
import { PolicyFile } from "../src/access/policy.js";
import { assign, createToken, revoke, unassign } from "../src/access/policy-edits.js";

const ADDRESS = "127.0.0.1";
const keys = await generateKeyPair("ES256");
const provider = createServer(async (request, response) => {
  const jwks = { keys: [await exportJWK(keys.publicKey)] };
  response.end(JSON.stringify(request.url === "/keys" ? jwks : { issuer, jwks_uri: `${issuer}/keys` }));
});
let issuer: string;
let scratch: Scratch;
let file: PolicyFile;
let gatekeeper: Gatekeeper;
let audited: object[];

function gatekeeperFor(oidcIssuer) {
  const context = { bus: { host: "h" }, layout: layoutOf(scratch.path), log: { warn() {}, error() {} } };
  return new Gatekeeper(
    context,
    { record: (entry) => audited.push(entry) },
    { oidcIssuer, oidcAudience: "virtbus" },
  );
}

beforeAll(async () => {
  await once(provider.listen(0, ADDRESS), "listening");
  issuer = `http://${ADDRESS}:${provider.address().port}`;
});
afterAll(() => provider.close());
beforeEach(() => {
  scratch = new Scratch();
  audited = [];
  file = new PolicyFile(layoutOf(scratch.path));
  gatekeeper = gatekeeperFor(issuer);
});
afterEach(() => {
  gatekeeper.close();
  scratch[Symbol.dispose]();
});

const create = (name, expires?) =>
  file.change((policy) => createToken(policy, { name, roles: ["viewer"], expires }));
const endOf = (identity) => new Promise((resolve) => identity.onEnd(({ message }) => resolve(message)));

describe("a token", () => {
  test("holds until the moment it is revoked, whatever else changes", async () => {
    const token = await create("ci");
    const identity = await gatekeeper.signIn(token, ADDRESS);
    expect(identity).toMatchObject({ caller: { name: "token:ci", address: ADDRESS }, roles: ["viewer"] });
    const ended = endOf(identity);
    await create("other");
    identity.check();
    await file.change((policy) => revoke(policy, "token", "ci"));
    expect(identity.check).toThrow("token:ci was revoked");
    expect(await ended).toContain("revoked");
    await create("ci");
    await expect(gatekeeper.signIn(token, ADDRESS)).rejects.toMatchObject({ code: 45 });
  });

  test("ends when it expires", async () => {
    const expires = new Date(Date.now() + 1500);
    const token = await create("brief", expires);
    expect(await endOf(await gatekeeper.signIn(token, ADDRESS))).toContain("has expired");
    await expect(gatekeeper.signIn(token, ADDRESS)).rejects.toThrow("has expired");
  });

  test("is not lost when several are made at once", async () => {
    await Promise.all(["a", "b", "c", "d"].map((name) => create(name)));
    expect(file.read().tokens).toHaveLength(4);
    await expect(create("a")).rejects.toThrow("there is a token 'a' already");
  });

  test("lets nobody in while the policy is damaged, which is left for repair", async () => {
    const token = await create("ci");
    const whole = readFileSync(file.path, "utf8");
    writeFileSync(file.path, whole.slice(0, -9));
    await expect(gatekeeper.signIn(token, ADDRESS)).rejects.toMatchObject({ code: 45 });
    await expect(create("new")).rejects.toThrow(`Cannot read '${file.path}'`);
    writeFileSync(file.path, whole);
    expect((await gatekeeper.signIn(token, ADDRESS)).roles).toEqual(["viewer"]);
  });

  test("that is good still works while its address is throttled", async () => {
    const token = await create("ci");
    const failures = [];
    while (failures.length < 22)
      failures.push(await gatekeeper.signIn("vbt_guess", ADDRESS).catch((error) => error));
    expect(failures.findIndex((error) => error instanceof SignInThrottled)).toBe(20);
    expect(audited).toHaveLength(20);
    expect((await gatekeeper.signIn(token, ADDRESS)).caller.name).toBe("token:ci");
    await expect(gatekeeper.signIn("vbt_guess", "127.0.0.2")).rejects.toThrow("the token is not known");
  });
});

describe("an OIDC token", () => {
  const claims = (more) => ({
    iss: issuer,
    aud: "virtbus",
    sub: "ada",
    exp: Date.now() / 1000 + 600,
    groups: ["ops"],
    ...more,
  });
  const signed = (more = {}, key = keys.privateKey, alg = "ES256") =>
    new SignJWT(claims(more)).setProtectedHeader({ alg }).sign(key);
  beforeEach(() => file.change((policy) => assign(policy, "operator", "oidc-group:ops")));

  test("has the roles that are assigned to its subject and groups, while they are", async () => {
    await file.change((policy) => assign(policy, "viewer", "oidc-user:ada"));
    const identity = await gatekeeper.signIn(await signed(), ADDRESS);
    expect(identity).toMatchObject({ caller: { name: "oidc:ada" }, roles: ["viewer", "operator"] });
    const ended = endOf(identity);
    await file.change((policy) => unassign(policy, "operator", "oidc-group:ops"));
    expect(await ended).toContain("have changed");
  });

  test.each([
    ["another audience", () => signed({ aud: "mail" }), /"aud"/],
    ["another issuer", () => signed({ iss: `${issuer}/other` }), /"iss"/],
    ["an expiry that has passed", () => signed({ exp: 1 }), /"exp"/],
    ["no expiry", () => signed({ exp: undefined }), /"exp"/],
    ["another key", async () => signed({}, (await generateKeyPair("ES256")).privateKey), /signature/],
    ["a shared secret", () => signed({}, new Uint8Array(32), "HS256"), /"alg"/],
    ["no signature", () => new UnsecuredJWT(claims({})).encode(), /"alg"/],
    ["a group that is only named like a role", () => signed({ groups: ["admin"] }), /oidc:ada has no role/],
  ])("is refused with %s", async (_, make, why) => {
    await expect(gatekeeper.signIn(await make(), ADDRESS)).rejects.toMatchObject({
      code: 45,
      message: expect.stringMatching(why),
    });
    expect(audited).toMatchObject([{ action: "SignIn" }]);
  });

  test("is not taken from a provider that goes by another name, or that is reached in plain text", async () => {
    const other = gatekeeperFor(`${issuer}/realm`);
    await expect(other.signIn(await signed(), ADDRESS).finally(() => other.close())).rejects.toThrow(
      /calls itself/,
    );
    expect(() => gatekeeperFor("http://login.invalid")).toThrow(/must be an https URL/);
  });
});

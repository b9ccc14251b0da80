import { matchesGolden } from "@virtbus/testkit";
import protobuf from "protobufjs";
import { expect, test } from "vitest";
import { declarationsOf, namespaceOf } from "../generator/declarations.js";
import { apiReference, DomainDefinitions, DomainNetworking, permissionsFor } from "../src/index.js";

function declare(...options) {
  const rpcs = options.map(
    (option, index) => `rpc Call${index}(M) returns (M) { option (call) = { ${option} }; }`,
  );
  const source = `syntax = "proto3"; package virtbus.v1; message M { uint32 flags = 1; }
    enum MyFlag { MY_FLAG_NONE = 0; MY_FLAG_A = 1; MY_FLAG_B = 4; }
    service S { option (served_by) = "x"; ${rpcs.join("\n")} }`;
  return declarationsOf(namespaceOf(protobuf.parse(source).root)).get("S");
}

test.each([
  [["procedure: 1"], /Call0 declares no permission/],
  [
    ['procedure: 1, permission: "a:b"', 'procedure: 1, permission: "a:b"'],
    /two calls have REMOTE procedure 1/,
  ],
  [['permission: "a:b", also: { permission: "a:c", flag: "A" }'], /flag or field that it does not have/],
  [['same_as: "Missing"'], /not declared/],
])("the build fails on %j", (options, message) => {
  expect(() => declare(...options)).toThrow(message);
});

test("an old form has the permission and deadline of its modern call", () => {
  const [modern, old] = declare(
    'procedure: 1, permission: "a:b", flags: "MyFlag", deadline: 5',
    'procedure: 2, same_as: "Call0"',
  );
  expect(modern.allowedFlags).toBe(5);
  expect(old).toMatchObject({ procedure: 2, permission: "a:b", deadlineMs: 5000 });
});

test("a flag or a field can ask for a further permission", () => {
  expect(permissionsFor(DomainDefinitions.domainGetXMLDesc, { flags: 2 })).toEqual(["domain:read"]);
  expect(permissionsFor(DomainDefinitions.domainGetXMLDesc, { flags: 3 })).toEqual([
    "domain:read",
    "domain:read_secure",
  ]);
  expect(permissionsFor(DomainNetworking.domainInterfaceAddresses, { source: 1 })).toEqual([
    "domain:read",
    "domain:write",
  ]);
});

test("docs/calls.md lists the declared calls", () => {
  matchesGolden(new URL("../../../docs/calls.md", import.meta.url), apiReference());
});

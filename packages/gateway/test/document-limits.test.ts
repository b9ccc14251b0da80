import {
  CpuModels,
  DomainDefinitions,
  DomainMigration,
  DomainSnapshots,
  Filters,
  messageType,
  param,
  services,
} from "@virtbus/protocol";
import { expect, test } from "vitest";
import { requireModestDocuments } from "../src/document-limits.js";

const uuid = "0a1b2c3d-4e5f-4a6b-8c7d-9e0f1a2b3c4d";
const dom = { name: "a", uuid, id: -1 };
const document = (elements, own = uuid) => `<a><uuid>${own}</uuid>${"<b/>".repeat(elements)}</a>`;
const TOO_MANY = /more than 20000 elements/;

/** With an object of each kind whose stored document is `stored`. */
async function check(call, request, stored?) {
  const find = (ref) => {
    if (!stored || ref.uuid !== uuid) throw new Error("not found");
    return { xml: stored };
  };
  const session = { opened: { replica: { current() {}, get: find } } };
  return requireModestDocuments(call, request, session, async (_, { filter }) => find(filter));
}

test("every field of every call that is named as XML is held to the limits", async () => {
  const xml = document(20_000);
  let checked = 0;
  for (const call of Object.values(services).flatMap(Object.values)) {
    const { fields } = messageType(call.request.name);
    if (!call.procedure || (call.permission === "domain:migrate" && !fields.dom)) continue;
    for (const field of Object.keys(fields).filter((name) => /xml$/i.test(name))) {
      await expect(check(call, { dom: fields.dom && dom, [field]: xml }), call.name).rejects.toThrow(
        TOO_MANY,
      );
      checked++;
    }
  }
  expect(checked).toBeGreaterThan(30);
});

test("the documents of one call count together, wherever it carries them", async () => {
  const half = document(10_000);
  await check(CpuModels.connectBaselineCPU, { cpus: [half] });
  await expect(check(CpuModels.connectBaselineCPU, { cpus: [half, half] })).rejects.toThrow(TOO_MANY);
  const params = [param.text("destination_xml", half), param.text("persistent_xml", half)];
  await expect(check(DomainMigration.domainMigrateBegin3Params, { dom, params })).rejects.toThrow(TOO_MANY);
  await check(DomainMigration.domainMigratePrepare3Params, { params });
});

test("metadata is measured as XML, and a description as text", async () => {
  const set = (type, metadata) => check(DomainDefinitions.domainSetMetadata, { dom, type, metadata });
  await expect(set(2, document(20_000))).rejects.toThrow(TOO_MANY);
  await set(0, document(20_000));
  await expect(set(0, "'".repeat(250_001))).rejects.toThrow(/special characters/);
});

test("what an earlier release stored can be defined again, with an edit, but not grown or copied", async () => {
  const stored = document(100_000);
  for (const call of [DomainDefinitions.domainDefineXMLFlags, Filters.nwFilterDefineXMLFlags]) {
    await check(call, { xml: document(101_000) }, stored);
    await expect(check(call, { xml: document(110_000) }, stored)).rejects.toThrow(
      /more than 101002 elements/,
    );
    const copy = document(100_000, uuid.replace("0", "1"));
    await expect(check(call, { xml: copy }, stored)).rejects.toThrow(TOO_MANY);
  }
  await check(DomainSnapshots.domainSnapshotCreateXML, { dom, xml: stored + stored }, stored);
  await expect(check(CpuModels.connectCompareCPU, { xml: stored }, stored)).rejects.toThrow(TOO_MANY);
});

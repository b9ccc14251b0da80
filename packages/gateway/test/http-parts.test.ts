import { silentHostError } from "@virtbus/bus";
import { virtError } from "@virtbus/protocol";
import { describe, expect, test } from "vitest";
import { parseHttpAddress, parseOrigin } from "../src/http/address.js";
import { EventStream, MAX_UNREAD_BYTES } from "../src/http/event-stream.js";
import { Journal, KEPT_EVENTS } from "../src/http/journal.js";
import { problemOf } from "../src/http/problems.js";
import { decodeText } from "../src/http/text.js";

describe("an address", () => {
  test.each([
    ["9000", "127.0.0.1", 9000, false],
    ["localhost:0", "127.0.0.1", 0, false],
    ["http://127.0.0.2/", "127.0.0.2", 8470, false],
    ["[::1]:80", "::1", 80, false],
    ["https://127.0.0.1:1", "127.0.0.1", 1, true],
    [":443", "0.0.0.0", 443, true],
    ["::", "::", 8470, true],
    ["127.0.0.1.example:1", "127.0.0.1.example", 1, true],
  ])("%s is read", (text, host, port, secure) => {
    expect(parseHttpAddress(text)).toEqual({ host, port, secure });
  });

  test.each(["", "a:b", "65536", "[x]:1", "http://[::]:1", "ftp://a", "a/b"])("%j is refused", (text) => {
    expect(() => parseHttpAddress(text)).toThrow(/invalid argument/);
  });

  test("of another site has no path", () => {
    expect(parseOrigin("https://A.example:443/")).toBe("https://a.example");
    for (const text of ["*", "https://a.example/b"]) expect(() => parseOrigin(text)).toThrow(/not an origin/);
  });
});

describe("a body", () => {
  const declaring = (encoding) => `<?xml version='1.0' encoding='${encoding}'?><a>é</a>`;
  const utf16 = (text) => Buffer.from(text, "utf16le");

  test.each([
    ["UTF-8 with a mark, whatever its header says", Buffer.from('\uFEFF"é"'), "iso-8859-1", '"é"'],
    ["UTF-16LE with a mark", utf16('\uFEFF"😀"'), undefined, '"😀"'],
    ["UTF-16BE with a mark", utf16('\uFEFF"😀"').swap16(), "utf-16", '"😀"'],
    ["UTF-16LE without", utf16('"é"'), undefined, '"é"'],
    ["UTF-16BE without", utf16('"é"').swap16(), "utf-16", '"é"'],
    ["Latin-1 by its header", Buffer.from('"é\x85"', "latin1"), "ISO-8859-1", '"é\x85"'],
    [
      "Latin-1 by its declaration",
      Buffer.from(declaring("latin1"), "latin1"),
      undefined,
      declaring("latin1"),
    ],
    ["Windows-1252", Buffer.of(0x22, 0x80, 0x22), "windows-1252", '"€"'],
    ["UTF-8 that calls itself UTF-16", Buffer.from(declaring("utf-16")), undefined, declaring("utf-16")],
  ])("is read as %s", (_, bytes, charset, text) => {
    expect(decodeText(bytes, charset)).toBe(text);
  });

  test("is refused rather than guessed at", () => {
    expect(() => decodeText(Buffer.of(0x22, 0xe9), undefined)).toThrow(/not valid UTF-8/);
    expect(() => decodeText(utf16("\uFEFFab").subarray(0, 5), undefined)).toThrow(/not valid UTF-16LE/);
    expect(() => decodeText(Buffer.from("ab"), "klingon")).toThrow(/'klingon' is not supported/);
  });
});

describe("a stream of events", () => {
  const happen = (journal, count) => {
    for (let at = 0; at < count; at++) journal.record({ name: "x".repeat(200), type: "started" });
  };
  const kinds = (stream) =>
    `${stream.read()}`
      .match(/^event: \w+|^data: \{"id"/gm)
      .map((line) => line.replace(/event: |data.*/, "") || "event");

  test("resumes as long as the journal has all that was missed", () => {
    const journal = new Journal();
    const id = journal.lastId;
    const resumed = (from) => {
      const stream = new EventStream(journal, from, () => true);
      const seen = kinds(stream);
      stream.destroy();
      return seen;
    };
    happen(journal, KEPT_EVENTS);
    expect(resumed(id)).toEqual([...Array(KEPT_EVENTS).fill("event"), "ready"]);
    const before = journal.lastId;
    journal.recordGap();
    happen(journal, 1);
    expect(resumed(before)).toEqual(["gap", "event", "ready"]);
    for (const lost of [id, `${journal.lastId}0`, new Journal().lastId, "nonsense"])
      expect(resumed(lost)).toEqual(["gap", "ready"]);
  });

  test("that is not read is dropped, and one beside it is not", () => {
    const journal = new Journal();
    const [idle, reading] = [0, 1].map(() => new EventStream(journal, undefined, () => true));
    let read = 0;
    while (!idle.destroyed && read < 2 * MAX_UNREAD_BYTES) {
      happen(journal, 100);
      read += reading.read().length;
    }
    expect([idle.destroyed, reading.destroyed]).toEqual([true, false]);
    reading.destroy();
  });
});

test("a host that is out of reach is a 503, unlike a failure on it", () => {
  const failed = (why) => virtError("OPERATION_FAILED", why);
  const errors = [
    silentHostError({ presence: { name: "b" } }),
    failed("lockd of host 'b' is not running, or is cut off"),
    failed("cannot reach lockd: the fleet's bus is down"),
    failed("the disk of host 'b' is full"),
  ];
  expect(errors.map((error) => problemOf(error).status)).toEqual([503, 503, 503, 500]);
});

const MARKS: [mark: number[], encoding: string][] = [
  [[0xff, 0xfe, 0, 0], "utf-32le"],
  [[0, 0, 0xfe, 0xff], "utf-32be"],
  [[0xef, 0xbb, 0xbf], "utf-8"],
  [[0xff, 0xfe], "utf-16le"],
  [[0xfe, 0xff], "utf-16be"],
];

/** TextDecoder takes these for Windows-1252, which differs in 27 characters. */
const LATIN_1 = /^(iso[-_]?8859[-_]?1|latin-?1|l1)$/i;

/** In the order of RFC 7303: the byte order mark, the header's charset, and then the document's own word. */
function encodingOf(bytes: Buffer, charset: string | undefined): string {
  const marked = MARKS.find(([mark]) => mark.every((byte, at) => bytes[at] === byte));
  if (marked) return marked[1];
  // A document starts with a character of ASCII, whose other byte in UTF-16 is zero.
  if (bytes[0] === 0) return "utf-16be";
  if (bytes[1] === 0) return "utf-16le";
  const declared = bytes.toString("latin1", 0, 200).match(/^<\?xml\s[^>]*?encoding\s*=\s*["']([^"']*)/)?.[1];
  // Programs that build a document in memory often declare UTF-16, and then send UTF-8.
  return [charset, declared].find((label) => label && !/^utf-?16/i.test(label)) ?? "utf-8";
}

/** Bytes that cannot be read as text. Each caller knows its own way out. */
export class EncodingError extends Error {
  constructor(
    readonly encoding: string,
    /** False if it is the encoding itself that cannot be read. */
    readonly known: boolean,
  ) {
    super(known ? `not valid ${encoding.toUpperCase()}` : `the encoding '${encoding}' is not supported`);
  }
}

function decoderFor(encoding: string): (bytes: Buffer) => string {
  if (LATIN_1.test(encoding)) return (bytes) => bytes.toString("latin1");
  try {
    const decoder = new TextDecoder(encoding, { fatal: true });
    // Node 20 takes a short cut for Windows-1252 that reads it as Latin-1, except in a stream.
    return (bytes) => decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    throw new EncodingError(encoding, false);
  }
}

/** A document's text. Bytes that are not of its encoding are refused, and never replaced. */
export function decodeDocument(bytes: Buffer, charset?: string): string {
  const encoding = encodingOf(bytes, charset);
  const decode = decoderFor(encoding);
  try {
    return decode(bytes);
  } catch {
    throw new EncodingError(encoding, true);
  }
}

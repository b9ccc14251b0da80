import { constants } from "node:fs";
import { open } from "node:fs/promises";
import { decodeDocument, EncodingError, MAX_XML_BYTES } from "@virtbus/conf";
import { failedTo } from "@virtbus/host";

/** The largest document, in UTF-16 with its mark. */
const MAX_BYTES = 2 * MAX_XML_BYTES + 2;

/** A user's file, in the encoding that it marks or declares. Errors leave naming it to the caller. */
export async function readText(path: string): Promise<string> {
  await using file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK).catch(
    failedTo("cannot read it"),
  );
  const status = await file.stat();
  if (!status.isFile()) throw new Error("it is not a regular file");
  if (status.size > MAX_BYTES) throw new Error("it is larger than 4 MiB");
  const text = decoded(await file.readFile());
  if (Buffer.byteLength(text) > MAX_XML_BYTES) throw new Error("it is larger than 4 MiB");
  return text;
}

function decoded(bytes: Buffer): string {
  try {
    return decodeDocument(bytes);
  } catch (error) {
    if (!(error instanceof EncodingError)) throw error;
    const lines = error.encoding === "utf-8" ? bytes.toString().split("\n") : [];
    const line = lines.findIndex((each) => each.includes("\uFFFD")) + 1;
    const subject = line > 0 ? `line ${line} is ` : error.known ? "it is " : "";
    throw new Error(`${subject}${error.message}. Save the file as UTF-8`);
  }
}

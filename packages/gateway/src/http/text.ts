import { decodeDocument, EncodingError } from "@virtbus/conf";
import { HttpError } from "./problems.js";

/** A body's text. */
export function decodeText(bytes: Buffer, charset: string | undefined): string {
  try {
    return decodeDocument(bytes, charset);
  } catch (error) {
    if (!(error instanceof EncodingError)) throw error;
    if (!error.known) throw new HttpError(415, "INVALID_ARG", `${error.message}. Send UTF-8`);
    const wayOut = "Name its encoding in Content-Type, as in charset=iso-8859-1";
    throw new HttpError(400, "INVALID_ARG", `the body is ${error.message}. ${wayOut}`);
  }
}

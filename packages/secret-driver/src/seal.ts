import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from "node:crypto";
import { failedTo, ifMissing, userFiles, writeDurably } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";

const CIPHER = "aes-256-gcm";
const KEY_BYTES = 32;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** Encrypts values under the key in a file. A sealed value only opens as the secret that it was sealed for. */
export class Seal {
  constructor(private readonly keyFile: string) {}

  /** With `first`, nothing is sealed yet, so a missing key can be made without losing anything. */
  async close(uuid: string, value: Uint8Array, first: boolean): Promise<string> {
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv(CIPHER, await this.#key(first), nonce).setAAD(Buffer.from(uuid));
    return Buffer.concat([nonce, cipher.update(value), cipher.final(), cipher.getAuthTag()]).toString(
      "base64",
    );
  }

  async open(uuid: string, sealed: string): Promise<Uint8Array> {
    const [key, bytes] = [await this.#key(false), Buffer.from(sealed, "base64")];
    try {
      const cipher = createDecipheriv(CIPHER, key, bytes.subarray(0, NONCE_BYTES), {
        authTagLength: TAG_BYTES,
      });
      cipher.setAAD(Buffer.from(uuid)).setAuthTag(bytes.subarray(-TAG_BYTES));
      return Buffer.concat([cipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)), cipher.final()]);
    } catch {
      const why = `the value of secret ${uuid} is damaged, or was not stored with the key in '${this.keyFile}'`;
      throw virtError("OPERATION_FAILED", why);
    }
  }

  async #key(mayCreate: boolean): Promise<Buffer> {
    const failed = failedTo(`Cannot read the key of the secrets, '${this.keyFile}'`);
    if (mayCreate && !(await userFiles.readFile(this.keyFile).catch(ifMissing).catch(failed)))
      await writeDurably(this.keyFile, `${randomBytes(KEY_BYTES).toString("hex")}\n`);
    const material = await userFiles.readFile(this.keyFile).catch(failed);
    if (material.length < KEY_BYTES)
      throw virtError(
        "OPERATION_FAILED",
        `the key in '${this.keyFile}' must have at least ${KEY_BYTES} bytes`,
      );
    return Buffer.from(hkdfSync("sha256", material, "", "virtbus secrets", KEY_BYTES));
  }
}

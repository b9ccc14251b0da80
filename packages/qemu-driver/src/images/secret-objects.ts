import { createCipheriv, randomBytes } from "node:crypto";
import { type Descriptor, memoryFile } from "@virtbus/host";
import type { Properties } from "../command-line/command.js";

/** A key that QEMU reads once from a descriptor. What it encrypts is safe to show, as nobody else ever has it. */
export class PassingKey {
  readonly #key = randomBytes(32);

  file(): Descriptor {
    return memoryFile(this.#key.toString("base64"));
  }

  encrypt(value: Uint8Array): { data: string; iv: string } {
    const iv = randomBytes(16);
    const cipher = createCipheriv("aes-256-cbc", this.#key, iv);
    return {
      data: Buffer.concat([cipher.update(value), cipher.final()]).toString("base64"),
      iv: iv.toString("base64"),
    };
  }
}

export function keyObject(id: string, file: string): Properties {
  return { "qom-type": "secret", id, format: "base64", file };
}

export function secretObject(id: string, keyid: string, encrypted: { data: string; iv: string }): Properties {
  return { "qom-type": "secret", id, ...encrypted, keyid, format: "base64" };
}

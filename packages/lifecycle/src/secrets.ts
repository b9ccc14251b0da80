import { type Bus, PATIENT } from "@virtbus/bus";
import type { SecretReference } from "@virtbus/conf";
import { Secrets, SecretUsage } from "@virtbus/protocol";

const USAGES = { passphrase: SecretUsage.VOLUME, ceph: SecretUsage.CEPH, iscsi: SecretUsage.ISCSI };

/** A secret's value, private or not. */
export async function revealSecret(bus: Bus, { type, uuid, usage }: SecretReference): Promise<Uint8Array> {
  const request = { usageType: USAGES[type], uuid, usageId: usage };
  return (await bus.peer("secret-driver").call(Secrets.secretReveal, request, PATIENT)).value;
}

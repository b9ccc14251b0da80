import { join, resolve } from "node:path";
import type { RunningService, ServiceContext } from "@virtbus/bus";
import { bind, codecOf, ErrorOrigin, Secrets } from "@virtbus/protocol";
import { secretHandlers } from "./handlers.js";
import { Seal } from "./seal.js";
import { Vault } from "./vault.js";

export interface SecretSettings {
  /** The file whose content encrypts the values. */
  secretKey?: string;
}

const events = codecOf("SecretEvent");

export async function startSecretDriver(
  { bus, layout, log }: ServiceContext,
  { secretKey = join(layout.state, "secrets.key") }: SecretSettings = {},
): Promise<RunningService> {
  const vault = new Vault(join(layout.state, "secrets"), new Seal(resolve(secretKey)), log);
  const handlers = secretHandlers(vault, (event) => bus.publish("secret-driver", "secrets", events, event));
  const responder = await bus.serve("secret-driver", {
    origin: ErrorOrigin.SECRET,
    bindings: bind(Secrets, handlers),
  });
  return { stop: () => responder.close() };
}

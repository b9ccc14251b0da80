import { explainDenial, hasCode, isUnresponsive, ownCredentials, systemError } from "@virtbus/host";
import { VirtError } from "@virtbus/protocol";

/** For `.catch`, like `failedTo`. A "Permission denied" goes on to say what keeps us from having `wanted` of `path`. */
export function failedAt(what: string, path: string, wanted: number): (cause: unknown) => Promise<never> {
  return async (cause) => {
    if (isUnresponsive(cause)) throw cause;
    const { code, message } = systemError(what, cause);
    const why = hasCode(cause, "EACCES") ? await explainDenial(path, ownCredentials(), wanted) : undefined;
    throw new VirtError(code, why ? `${message}: ${why}` : message);
  };
}

/** The programs that lockd starts. They are beside this module both in the package and in the bundled command. */

import { fileURLToPath } from "node:url";

export const FENCE_PROGRAM: string = fileURLToPath(new URL("fence.mjs", import.meta.url));
export const RENEWER_PROGRAM: string = fileURLToPath(new URL("lease-renewer.mjs", import.meta.url));

/** The programs that the driver starts. They are beside this module both in the package and in the bundled command. */

import { fileURLToPath } from "node:url";

export const SUPERVISOR_PROGRAM: string = fileURLToPath(new URL("./lxc-supervisor.mjs", import.meta.url));
export const INITCTL_PROGRAM: string = fileURLToPath(new URL("./lxc-initctl.mjs", import.meta.url));

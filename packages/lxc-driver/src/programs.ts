import { fileURLToPath } from "node:url";

/** It is beside this module both in the package and in the bundled command. */
export const SUPERVISOR_PROGRAM: string = fileURLToPath(new URL("./lxc-supervisor.mjs", import.meta.url));

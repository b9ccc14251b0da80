/** Asks a container's init for a runlevel, and prints whether that was heard. It is a process apart, so that it can be killed if the container's storage hangs. */

import { writeRunlevel } from "./container/initctl-pipe.js";

const [pid, level] = process.argv.slice(2);
console.log(await writeRunlevel(Number(pid), level === "6" ? "6" : "0"));

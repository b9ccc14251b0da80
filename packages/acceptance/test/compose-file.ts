import { existsSync, readFileSync } from "node:fs";
import { CHECKOUT, execute } from "@virtbus/testkit";
import { Wait } from "testcontainers";
import * as v from "valibot";
import { parse } from "yaml";

const words = v.array(v.string());

/** Strict, so that the file cannot gain a setting that the tests would pass over. */
const Service = v.strictObject({
  command: words,
  environment: v.record(v.string(), v.string()),
  healthcheck: v.looseObject({ test: words }),
  depends_on: v.record(
    v.string(),
    v.object({ condition: v.picklist(["service_started", "service_healthy"]) }),
  ),
  stop_grace_period: v.pipe(v.string(), v.regex(/^\d+s$/)),
  pid: v.string(),
  network_mode: v.string(),
  ipc: v.optional(v.string()),
  cgroup: v.optional(v.string()),
  privileged: v.optional(v.boolean()),
  cap_add: v.optional(words, []),
  cap_drop: words,
  security_opt: words,
  read_only: v.boolean(),
  tmpfs: words,
  volumes: words,
  // The tests bring their own image, and do all restarting themselves.
  ...{ image: v.string(), build: v.optional(v.unknown()), pull_policy: v.string(), restart: v.string() },
});

/** The services of infra/compose.yaml by name, with these values for its variables. */
export function composeServices(variables = {}) {
  const fill = (text) => text.replace(/\$\{(\w+):-([^}]*)\}/g, (_, name, usual) => variables[name] ?? usual);
  const { services } = parse(
    readFileSync(`${CHECKOUT}/infra/compose.yaml`, "utf8"),
    (_, value) => (typeof value === "string" ? fill(value) : value),
    { merge: true, maxAliasCount: -1 },
  );
  return v.parse(v.record(v.string(), Service), services);
}

/** Starts a service's container as Compose would. That, and a restart of it, waits until the service is ready. */
export async function startService(newContainer, service) {
  const capabilities = (await execute("setpriv", "--dump")).match(/bounding set: (.*)/)[1].split(",");
  let log = "";
  return newContainer({
    ...{ PidMode: service.pid, NetworkMode: service.network_mode, IpcMode: service.ipc },
    ...{ CgroupnsMode: service.cgroup, Privileged: service.privileged, SecurityOpt: service.security_opt },
    ...{ CapDrop: service.cap_drop, ReadonlyRootfs: service.read_only },
    // An engine cannot give what it lacks itself.
    CapAdd: service.cap_add.filter((name) => capabilities.includes(name.toLowerCase())),
    // An engine would make a folder that this machine lacks, and leave it behind.
    Binds: service.volumes.filter((volume) => existsSync(volume.split(":")[0])),
    Tmpfs: Object.fromEntries(service.tmpfs.map((path) => [path, ""])),
  })
    .withCommand(service.command)
    .withEnvironment(service.environment)
    .withLogConsumer((stream) => stream.on("data", (line) => (log += line)))
    .withWaitStrategy(Wait.forLogMessage("virtbus is ready"))
    .start()
    .catch((cause) => {
      throw new Error(`'${service.command.join(" ")}' did not start:\n${log}`, { cause });
    });
}

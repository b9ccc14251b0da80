import { oneOf, onOff, string, uint } from "../xml/scalars.js";
import {
  attribute,
  element,
  type Field,
  fallback,
  leaf,
  many,
  optional,
  text,
  type Value,
} from "../xml/schema.js";

/** A part that only containers have. In a virtual machine's definition it is kept as it came. */
export function ofContainers<T>(field: Field<T>): Field<T | undefined> {
  return optional({
    ...field,
    read: (from, key) => (from.root.attributes.get("type") === "lxc" ? field.read(from, key) : undefined),
  });
}

/** A part that only virtual machines have. In a container's definition it is kept as it came. */
export function ofMachines<T>(field: Field<T>): Field<T | undefined> {
  return optional({
    ...field,
    read: (from, key) => (from.root.attributes.get("type") === "lxc" ? undefined : field.read(from, key)),
  });
}

/** Text in which space counts, and that may be empty. */
const verbatim: Field<string> = { ...text(string), read: (from) => from.text(string) };

/** The children of <os> that say what a container runs. */
export const initProcess = {
  init: ofContainers(leaf("init", string)),
  initArgs: ofContainers(many(element("initarg", { value: verbatim }))),
  initEnv: ofContainers(many(element("initenv", { name: attribute(string), value: verbatim }))),
  initDir: ofContainers(leaf("initdir", string)),
  initUser: ofContainers(leaf("inituser", string)),
  initGroup: ofContainers(leaf("initgroup", string)),
};

const idRange = { start: attribute(uint), target: attribute(uint), count: attribute(uint) };

export const idMap = element("idmap", {
  uids: many(element("uid", idRange)),
  gids: many(element("gid", idRange)),
});

export type IdRange = Value<typeof idMap>["uids"][number];

/** Linux's capabilities, in the order of their numbers. */
// biome-ignore format: a plain list
export const CAPABILITIES: readonly string[] = [
  "chown", "dac_override", "dac_read_search", "fowner", "fsetid", "kill", "setgid", "setuid", "setpcap", "linux_immutable",
  "net_bind_service", "net_broadcast", "net_admin", "net_raw", "ipc_lock", "ipc_owner", "sys_module", "sys_rawio",
  "sys_chroot", "sys_ptrace", "sys_pacct", "sys_admin", "sys_boot", "sys_nice", "sys_resource", "sys_time",
  "sys_tty_config", "mknod", "lease", "audit_write", "audit_control", "setfcap", "mac_override", "mac_admin", "syslog",
  "wake_alarm", "block_suspend", "audit_read", "perfmon", "bpf", "checkpoint_restore",
];

const switchFields = [...CAPABILITIES].sort().map((name) => [name, leaf(name, onOff, "state")] as const);

/** One child for each capability that is switched on or off. */
const switches: Field<Record<string, boolean>> = {
  read: (from) =>
    Object.fromEntries(
      switchFields.flatMap(([name, field]) => {
        const state = field.read(from, name);
        return state === undefined ? [] : [[name, state]];
      }),
    ),
  write(to, states) {
    for (const [name, field] of switchFields)
      if (states[name] !== undefined) field.write(to, states[name], name);
  },
  absent: () => ({}),
};

export const capabilityPolicy = element("capabilities", {
  policy: fallback(attribute(oneOf("default", "allow", "deny")), "default"),
  switches,
});

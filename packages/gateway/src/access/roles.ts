export type Labels = ReadonlyMap<string, string>;

/** What a role's limits are held against. A volume, port or snapshot goes by its pool, network or domain. */
export interface Target {
  name: string;
  /** Only a domain has labels. */
  labels?: Labels;
}

/** In patterns, `*` stands for any text and `?` for one character. An empty limit is no limit. */
export interface Role {
  name: string;
  /** Patterns of "object:permission". */
  permissions: string[];
  /** Patterns, one of which must match the host's name or UUID. */
  hosts: string[];
  /** Patterns, one of which must match the object's name. */
  names: string[];
  /** "KEY=VALUE", all of which a domain must have. */
  labels: string[];
}

const LOOKING = ["*:getattr", "*:read", "*:search_*"];
const POWER = ["start", "stop", "init_control", "reset", "suspend"];
const CONSOLE = ["open_device", "open_graphics", "screenshot", "send_input"];

const builtIn = (name: string, permissions: string[]): Role => ({
  ...{ name, permissions },
  ...{ hosts: [], names: [], labels: [] },
});

export const ADMIN: Role = builtIn("admin", ["*:*"]);

export const BUILT_IN_ROLES: readonly Role[] = [
  builtIn("viewer", LOOKING),
  builtIn("operator", [...LOOKING, ...[...POWER, ...CONSOLE].map((action) => `domain:${action}`)]),
  ADMIN,
];

/** Whether a permission only looks, and shows no secrets. */
export function isReadPermission(permission: string): boolean {
  return /:(getattr|read|search_\w+)$/.test(permission);
}

/** No object has a longer name, and a client's text must not keep a pattern busy. */
const MAX_NAME_LENGTH = 255;

export function matcher(patterns: string[]): (text: string) => boolean {
  const sources = patterns.map((pattern) =>
    pattern
      .replace(/[\\^$.+()[\]{}|]/g, "\\$&")
      .replaceAll("?", ".")
      .replace(/\*+/g, ".*"),
  );
  const any = new RegExp(`^(?:${sources.join("|")})$`, "su");
  return (text) => patterns.length > 0 && text.length <= MAX_NAME_LENGTH && any.test(text);
}

type Coverage = (target: Target) => boolean;

function coverageOf({ names, labels }: Role): Coverage | undefined {
  if (names.length === 0 && labels.length === 0) return undefined;
  const named = matcher(names);
  const wanted = labels.map((label) => label.split(/=(.*)/s));
  return (target) =>
    (names.length === 0 || named(target.name)) &&
    wanted.every(([key = "", value = ""]) => target.labels?.get(key) === value);
}

/** What some roles allow together on one host. What none of them allows is denied. */
export class Rights {
  /** Every permission on every object, so that nothing needs checking. */
  readonly unlimited: boolean;
  readonly #rules: { grants(permission: string): boolean; covers: Coverage | undefined }[];

  /** `host` is the host's name and UUID. */
  constructor(
    private readonly roles: readonly Role[],
    host: string[],
  ) {
    const here = roles.filter(({ hosts }) => hosts.length === 0 || host.some(matcher(hosts)));
    this.#rules = here.map((role) => ({ grants: matcher(role.permissions), covers: coverageOf(role) }));
    this.unlimited = here.some((role) => role.permissions.includes("*:*") && !coverageOf(role));
  }

  /** What the same roles allow on another host. On all hosts at once, only those count that name none. */
  at(host: string[]): Rights {
    return new Rights(this.roles, host);
  }

  /** Whether it holds for any object at all. */
  somewhere(permission: string): boolean {
    return this.unlimited || this.#rules.some(({ grants }) => grants(permission));
  }

  /** Whether it holds whatever the object. A role with limits may look at the host itself, but not change it. */
  everywhere(permission: string): boolean {
    if (permission.startsWith("connect:") && isReadPermission(permission)) return this.somewhere(permission);
    return this.unlimited || this.#rules.some(({ grants, covers }) => !covers && grants(permission));
  }

  on(permission: string, target: Target): boolean {
    return this.#rules.some(({ grants, covers }) => grants(permission) && (covers?.(target) ?? true));
  }
}

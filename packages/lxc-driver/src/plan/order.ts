import type { DeviceId } from "@virtbus/host";

/**
 * Where the supervisor lays out a container's file systems for runc, in a mount namespace that only
 * the two of them see. It covers a folder that every host has, that a mapped root may enter, and that
 * holds nothing which either needs.
 */
export const STAGE = "/dev/pts";

/** A name on the stage: "root", "dev", "sys", "meminfo", or a filesystem's place in the order. */
export const staged = (name: string | number): string => `${STAGE}/${name}`;

export type MountOrder = { target: string; readOnly: boolean } & (
  | { kind: "ram"; sizeKib: number }
  /** The source of "inside" is a path in the container, and that of the others one on the host. */
  | { kind: "host" | "inside" | "file" | "block"; source: string }
);

export interface NodeOrder extends DeviceId {
  /** Below /dev. */
  name: string;
  mode: number;
  readOnly: boolean;
}

/** The parts of the OCI runtime specification that are used. */
export interface RuntimeSpec {
  ociVersion: string;
  hostname: string;
  root: { path: string; readonly: boolean };
  process: {
    terminal: boolean;
    args: string[];
    env: string[];
    cwd: string;
    capabilities: Record<"bounding" | "effective" | "permitted", string[]>;
    user?: { uid: number; gid: number };
  };
  mounts: { destination: string; type: string; source: string; options: string[] }[];
  linux: {
    cgroupsPath: string;
    namespaces: { type: string; path?: string }[];
    uidMappings?: IdMapping[];
    gidMappings?: IdMapping[];
    resources: { devices: (Partial<DeviceId> & { allow: boolean; access: string })[] };
    readonlyPaths: string[];
  };
}

export interface IdMapping {
  containerID: number;
  hostID: number;
  size: number;
}

/** All that decides what a container is like, before anything of it exists. */
export interface Plan {
  /** Its user is filled in from `user` and `group`, which are names or numbers of the container's own. */
  spec: RuntimeSpec;
  user: string | undefined;
  group: string | undefined;
  root: MountOrder;
  mounts: MountOrder[];
  nodes: NodeOrder[];
  consoles: number;
  /** The host's ids of the container's root, and of its group for terminals. */
  owner: { uid: number; gid: number; ttyGid: number };
}

export interface Order extends Plan {
  folder: string;
  /** The command that runs runc, and its environment. */
  runtime: string[];
  env: Record<string, string>;
  /** The pipe to the run's own log, and each console's if it has one. */
  log: string;
  consoleLogs: (string | null)[];
}

/** From the driver to its supervisor. */
export type Request = { id: number; order: Order } | { id: number; cancel: true };

export interface Created {
  pid: number;
  /** The host's end of each console. */
  terminals: string[];
}

export type Answer =
  { id: number; created: Created } | { id: number; error: { code: number; message: string } };

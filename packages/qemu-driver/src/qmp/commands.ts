export interface BlockImage {
  "virtual-size": number;
  "actual-size"?: number;
  snapshots?: { name: string; "vm-state-size": number }[];
}

export interface BlockNode {
  "node-name": string;
  image: BlockImage;
  "dirty-bitmaps"?: { name?: string; count: number; recording: boolean; inconsistent?: boolean }[];
}

export interface QemuJob {
  id: string;
  status: string;
  error?: string;
  "current-progress": number;
  "total-progress": number;
}

export interface BlockCounters {
  qdev?: string;
  "node-name"?: string;
  stats: Record<string, number | undefined>;
  /** The file under a format node. */
  parent?: BlockCounters;
  backing?: BlockCounters;
}

export interface MachineType {
  name: string;
  alias?: string;
  "is-default"?: boolean;
  "cpu-max": number;
  "default-cpu-type"?: string;
  "default-ram-id"?: string;
}

export interface CpuDefinition {
  name: string;
  "alias-of"?: string;
  "unavailable-features"?: string[];
  deprecated?: boolean;
}

export interface DirtyRate {
  status: string;
  mode: string;
  "start-time": number;
  "calc-time": number;
  "dirty-rate"?: number;
  "vcpu-dirty-rate"?: { id: number; "dirty-rate": number }[];
}

export type CpuProperties = Record<string, boolean | number | string>;

/** What the QMP commands that we read the answer of return. */
export interface QmpReturns {
  "add-fd": { "fdset-id": number };
  "human-monitor-command": string;
  "qom-get": unknown;
  "query-balloon": { actual: number };
  "query-block": {
    qdev?: string;
    "io-status"?: string;
    tray_open?: boolean;
    inserted?: { "node-name": string };
  }[];
  "query-block-jobs": { device: string; speed: number; offset: number; len: number }[];
  "query-jobs": QemuJob[];
  "query-blockstats": BlockCounters[];
  "query-chardev": { label: string; filename: string; "frontend-open": boolean }[];
  "query-cpu-definitions": CpuDefinition[];
  "query-cpu-model-expansion": { model: { props: CpuProperties } };
  "query-cpus-fast": { "cpu-index": number; "thread-id": number; "qom-path": string }[];
  "query-current-machine": { "wakeup-suspend-support": boolean };
  "query-dirty-rate": DirtyRate;
  "query-hotpluggable-cpus": {
    type: string;
    props: Record<string, number | undefined>;
    "qom-path"?: string;
  }[];
  "query-iothreads": ({ id: string } & Record<
    "thread-id" | "poll-max-ns" | "poll-grow" | "poll-shrink",
    number
  >)[];
  "query-memory-devices": { data: { id?: string; slot: number; addr: number } }[];
  "qom-list": { name: string }[];
  "query-machines": MachineType[];
  "query-migrate": {
    status?: string;
    "error-desc"?: string;
    ram?: { total: number; transferred: number; remaining: number } & Record<string, number | undefined>;
    "blocked-reasons"?: string[];
    downtime?: number;
    "expected-downtime"?: number;
    "setup-time"?: number;
    "cpu-throttle-percentage"?: number;
  };
  "query-migrate-parameters": { "downtime-limit": number; "xbzrle-cache-size": number };
  "query-named-block-nodes": BlockNode[];
  "query-status": { status: string };
  "query-target": { arch: string };
  "query-version": { qemu: { major: number; minor: number; micro: number } };
  "query-vnc": { service?: string };
}

export type QmpReturn<Command extends string> = Command extends keyof QmpReturns
  ? QmpReturns[Command]
  : unknown;

export interface QmpEvent {
  event: string;
  data?: Record<string, unknown>;
  timestamp: { seconds: number; microseconds: number };
}

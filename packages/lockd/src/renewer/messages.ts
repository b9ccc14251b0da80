/** What lockd and its renewer say to each other. */

import type { Layout, ProcessIdentity } from "@virtbus/host";
import type { LockOwner } from "@virtbus/protocol";
import type { Hold, TenancyRecord } from "../fleet/tenancy.js";

/** The renewer's one argument, as JSON. */
export interface RenewerSettings {
  layout: Layout;
  /** The folder of the deadlines' files. */
  folder: string;
  host: string;
  hostName: string;
  leaseMs: number;
}

/** A highly available guest's own lease, which its run already holds. */
export interface GuestLease extends Pick<TenancyRecord, "owner" | "follows"> {
  key: string;
  holds: Hold[];
}

export type RenewerRequest =
  /** Begins to renew a lease, or tells of a later deadline or of the run's process. */
  | { kind: "renew"; lease: GuestLease; at: number; process: ProcessIdentity | undefined }
  | { kind: "drop"; token: string };

export type RenewerReport =
  /** Only for a run without a process, whose deadline has no file. */
  | { kind: "renewed"; token: string; at: number }
  | { kind: "fenced"; owner: LockOwner; why: string }
  /** No renewal of the lease is under way, and none will follow. */
  | { kind: "dropped"; token: string };

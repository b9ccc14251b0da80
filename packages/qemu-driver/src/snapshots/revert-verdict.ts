import type { Revert } from "../history/books.js";
import type { ImageState } from "./rollback.js";

/** What has happened to the files of a revert that a crash cut short. */
export interface Findings {
  phase: Exclude<Revert["phase"], "undoing">;
  overwritten: ImageState[];
  /** Whether an overlay that was made for the revert has changed, or one that it leaves behind. */
  freshChanged: boolean;
  droppedChanged: boolean;
}

/**
 * - "resume": nobody has touched the disks, so the revert is carried out.
 * - "keep": the reverted disks have been used. The revert stands, and the snapshot is not applied again.
 * - "undo": the disks of before have been used or replaced. The revert is withdrawn.
 */
export type Verdict = "resume" | "keep" | "undo";

/** Decides so that nothing which was written after the crash is lost. */
export function judgeRevert({ phase, overwritten, freshChanged, droppedChanged }: Findings): Verdict {
  if (overwritten.includes("replaced")) return "undo";
  if (freshChanged || overwritten.includes("written")) return phase === "applied" ? "keep" : "undo";
  return droppedChanged ? "undo" : "resume";
}

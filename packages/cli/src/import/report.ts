import { type OutputOptions, print } from "../listing.js";
import { formatTable, printable } from "../table.js";
import type { KindName } from "./source.js";

export type Outcome = "imported" | "replaced" | "unchanged" | "differs" | "postponed" | "failed";

/** What became of one file. */
export interface Entry {
  kind: KindName;
  file: string;
  name?: string;
  uuid?: string;
  outcome: Outcome;
  /** Why it, or a part of it, was not taken over. */
  errors: string[];
  /** Why it will not start. */
  blockers: string[];
  warnings: string[];
}

export interface Report {
  source: string;
  dryRun: boolean;
  objects: Entry[];
  warnings: string[];
}

function remarks({ kind, name, file, errors, blockers, warnings }: Entry): string[] {
  const lines = [
    ...errors.map((text) => `  not imported: ${text}`),
    ...blockers.map((text) => `  will not start: ${text}`),
    ...warnings.map((text) => `  warning: ${text}`),
  ];
  return lines.length > 0 ? ["", name === undefined ? file : `${kind} '${name}' (${file})`, ...lines] : [];
}

export function printReport(options: OutputOptions, report: Report): void {
  const { objects, dryRun, warnings } = report;
  const rows = objects.map(({ kind, name, file, outcome, blockers }) => [
    kind,
    name ?? file,
    blockers.length > 0 ? `${outcome}, will not start` : outcome,
  ]);
  const counts = [...new Set(objects.map(({ outcome }) => outcome))].map(
    (outcome) => `${objects.filter((entry) => entry.outcome === outcome).length} ${outcome}`,
  );
  const lines = [
    ...objects.flatMap(remarks),
    "",
    ...warnings.map((text) => `Warning: ${text}`),
    `${counts.join(", ") || "Nothing to import"}.${dryRun ? " This was a dry run, and nothing was changed." : ""}`,
  ];
  print(options, report, [formatTable(["KIND", "NAME", "RESULT"], rows), ...lines.map(printable)].join("\n"));
}

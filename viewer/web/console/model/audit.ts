// Prepares the audit log for searching.

import type { AuditRow } from "./types";

const FAULTS: readonly string[] = ["gap", "cut", "altered"];

export interface LogEntry {
  row: AuditRow;
  /** The row's fields in one string, which is made once so that each search is quick. */
  text: string;
  /** Whether the row reports that the log itself is incomplete or was changed. */
  isFault: boolean;
}

/** Takes rows oldest first, and returns entries newest first. */
export function toEntries(rows: AuditRow[]): LogEntry[] {
  return rows.toReversed().map((row) => ({
    row,
    text: [row.host, row.host_name, row.who, row.credential, row.key, row.event, row.from, row.detail].join(" "),
    isFault: FAULTS.includes(row.event),
  }));
}

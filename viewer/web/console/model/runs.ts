// Summarises a plan's run on many hosts.

import { formatCount } from "./format";
import type { JobHost } from "./types";

const STATES = [
  { state: "failed", label: "failed" },
  { state: "running", label: "running" },
  { state: "ok", label: "succeeded" },
  { state: "waiting", label: "waiting" },
] as const;

/** Returns the count of each state that occurs, as in "1 failed, 4 succeeded". */
export function summarise(hosts: JobHost[]): string {
  const parts = STATES.flatMap(({ state, label }) => {
    const count = hosts.filter((host) => host.state === state).length;
    return count > 0 ? [`${formatCount(count)} ${label}`] : [];
  });
  return parts.join(", ");
}

/** Puts failures first, so that they are on the first page of a long list. */
export function sortByState(hosts: JobHost[]): JobHost[] {
  return STATES.flatMap(({ state }) => hosts.filter((host) => host.state === state));
}

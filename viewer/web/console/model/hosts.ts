// Sorts, filters and counts hosts.

import { search } from "./search";
import type { Host, Rollout } from "./types";

export type StatusFilter = "all" | "online" | "offline" | "in-use";

export interface HostFilter {
  query: string;
  status: StatusFilter;
  /** An empty tag lets every host through. */
  tag: string;
}

export function filterHosts(hosts: Host[], { query, status, tag }: HostFilter): Host[] {
  const candidates = hosts.filter((host) => hasStatus(host, status) && (tag === "" || host.tags.includes(tag)));

  // An ID is shown in groups of three digits, and may be typed that way.
  const joinedQuery = query.replace(/\b(\d{3}) (\d{3}) (\d{3})\b/, "$1$2$3");
  return search(candidates, joinedQuery, (host) =>
    [host.name, host.id, host.system, host.version, ...host.tags, ...host.viewers].join(" "),
  );
}

export function hasStatus(host: Host, status: StatusFilter): boolean {
  switch (status) {
    case "all":
      return true;
    case "online":
      return host.online;
    case "offline":
      return !host.online;
    case "in-use":
      return host.viewers.length > 0;
  }
}

/** Sorts by name, with `till-2` before `till-10`. The order ignores status, so that a refresh does not move rows. */
export function sortHosts(hosts: Host[]): Host[] {
  const collator = new Intl.Collator("en", { numeric: true });
  return hosts.toSorted((a, b) => collator.compare(a.name, b.name) || collator.compare(a.id, b.id));
}

export function tagsInUse(hosts: Host[]): string[] {
  return [...new Set(hosts.flatMap((host) => host.tags))].sort();
}

/** Counts the hosts that joined by each invitation. */
export function countByInvitation(hosts: Host[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const { invitation } of hosts) counts.set(invitation, (counts.get(invitation) ?? 0) + 1);
  return counts;
}

/** Counts the hosts in each state of a rollout. */
export function countUpdates(hosts: Host[], rollout: Rollout): Record<"installing" | "done" | "failed", number> {
  const counts = { installing: 0, done: 0, failed: 0 };
  for (const { update } of hosts) {
    if (update?.rollout === rollout.id) counts[update.state] += 1;
  }
  return counts;
}

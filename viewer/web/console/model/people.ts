// Works out who is in a fleet from its administrators, grants and teams.

import { hasExpired } from "./format";
import type { Fleet } from "./types";

export interface Person {
  name: string;
  subject: string;
  isAdmin: boolean;
  teams: string[];
  /** The tags that the person reaches now, directly or through a team. */
  tags: string[];
}

/** Lists everyone who has a key or an e-mail address in the fleet, administrators first. */
export function listPeople(fleet: Fleet, now: number): Person[] {
  const people = new Map<string, Person>();
  const personFor = (name: string, subject: string): Person => {
    const person = people.get(subject) ?? { name, subject, isAdmin: false, teams: [], tags: [] };
    people.set(subject, person);
    return person;
  };

  for (const admin of fleet.admins) personFor(admin.name, `key:${admin.key}`).isAdmin = true;
  for (const team of fleet.teams) {
    for (const member of team.members) personFor(member.name, member.subject).teams.push(team.name);
  }

  const tagsBySubject = new Map<string, string[]>();
  for (const grant of fleet.grants) {
    if (/^(key|email):/.test(grant.subject)) personFor(grant.name, grant.subject);
    if (hasExpired(grant.expires, now)) continue;
    tagsBySubject.set(grant.subject, [...(tagsBySubject.get(grant.subject) ?? []), ...grant.tags]);
  }

  for (const person of people.values()) {
    const subjects = [person.subject, ...person.teams.map((team) => `team:${team}`)];
    const tags = new Set(subjects.flatMap((subject) => tagsBySubject.get(subject) ?? []));
    person.tags = person.isAdmin || tags.has("*") ? ["*"] : [...tags].sort();
  }
  return [...people.values()].sort((a, b) => Number(b.isAdmin) - Number(a.isAdmin) || a.name.localeCompare(b.name));
}

/** Says what a subject is. It leaves out the part that `name` already shows. */
export function describeSubject(subject: string, name: string): string {
  const [kind = "", ...rest] = subject.split(":");
  const value = rest.join(":");
  const isShown = value === name || subject === name;

  switch (kind) {
    case "key":
      return `Key ${value.slice(0, 16)}…`;
    case "email":
      return isShown ? "E-mail sign-in" : value;
    case "group":
      return isShown ? "Provider's group" : `Provider's group ${value}`;
    case "team":
      return isShown ? "Team" : `Team ${value}`;
    default:
      return subject;
  }
}

// Tests of the fleet console's logic.

import { deepEqual, equal } from "node:assert/strict";
import { test } from "node:test";
import { toEntries } from "../console/model/audit";
import { decodeText, formatLocal, formatRelative, parseList, sentence, shellQuote } from "../console/model/format";
import { countByInvitation, filterHosts, type HostFilter, sortHosts } from "../console/model/hosts";
import { describeSubject, listPeople } from "../console/model/people";
import { sortByState, summarise } from "../console/model/runs";
import { search } from "../console/model/search";
import type { AuditRow, Fleet, Grant, Host, JobHost } from "../console/model/types";
import { Resource } from "../console/resource";

const NOW = Date.parse("2027-01-02T12:00:00Z");

function host(name: string, fields: Partial<Host> = {}): Host {
  return {
    id: "100000000",
    name,
    tags: [],
    online: true,
    last_seen: null,
    system: null,
    version: null,
    viewers: [],
    invitation: "first",
    update: null,
    ...fields,
  };
}

function grant(name: string, subject: string, tags: string[], expires: string | null = null): Grant {
  return { name, subject, tags, allow: ["view"], expires, ask: false };
}

function names(items: { name: string }[]): string[] {
  return items.map((item) => item.name);
}

test("hosts are found by every word, by status and by tag", () => {
  const hosts = [
    host("Till-1", { id: "123456789", tags: ["shop"], viewers: ["ada"] }),
    host("till-2", { id: "789456123", tags: ["shop-floor"], online: false }),
    host("build", { system: "linux" }),
  ];
  const find = (filter: Partial<HostFilter>): string[] =>
    names(filterHosts(hosts, { query: "", status: "all", tag: "", ...filter }));

  deepEqual(find({ query: " TILL ada " }), ["Till-1"]);
  deepEqual(find({ query: "123 456 789" }), ["Till-1"]);
  deepEqual(find({ query: "null" }), []);
  deepEqual(find({ query: ".*" }), []);
  deepEqual(find({ status: "offline" }), ["till-2"]);
  deepEqual(find({ status: "in-use" }), ["Till-1"]);
  deepEqual(find({ tag: "shop" }), ["Till-1"]);
});

test("hosts are sorted by the numbers in their names, and counted by invitation", () => {
  const hosts = [host("till-10"), host("till-2"), host("build", { invitation: "second" })];

  deepEqual(names(sortHosts(hosts)), ["build", "till-2", "till-10"]);
  deepEqual(Object.fromEntries(countByInvitation(hosts)), { first: 2, second: 1 });
});

test("a person reaches the tags of their own and their teams' grants, unless those have expired", () => {
  const fleet = {
    admins: [{ name: "zoe", key: "aa" }],
    teams: [{ name: "support", members: [{ name: "ada", subject: "key:bb" }] }],
    grants: [
      grant("ada", "key:bb", ["lab"]),
      grant("support", "team:support", ["shop"]),
      grant("bob", "email:bob@example.com", ["*"], "2027-01-01T00:00:00Z"),
      grant("staff", "group:staff", ["*"]),
    ],
  } as Fleet;
  const people = listPeople(fleet, NOW);

  deepEqual(names(people), ["zoe", "ada", "bob"]);
  deepEqual(
    people.map((person) => person.tags),
    [["*"], ["lab", "shop"], []],
  );
});

test("a subject is described without repeating its name", () => {
  equal(describeSubject("email:ada@example.com", "ada"), "ada@example.com");
  equal(describeSubject("team:support", "support"), "Team");
  equal(describeSubject("group:a:b", "staff"), "Provider's group a:b");
});

test("the log is newest first, marks its faults, and is searched in every field", () => {
  const rows = [{ event: "login", who: "Ada" }, { event: "gap" }, { event: "altered" }] as AuditRow[];
  const entries = toEntries(rows);

  deepEqual(
    entries.map((entry) => entry.isFault),
    [true, true, false],
  );
  equal(search(entries, "ada login", (entry) => entry.text).length, 1);
});

test("a run lists its failures first", () => {
  const hosts = ["ok", "waiting", "failed", "ok"].map((state) => ({ state }) as JobHost);

  equal(summarise(hosts), "1 failed, 2 succeeded, 1 waiting");
  equal(sortByState(hosts)[0]?.state, "failed");
});

test("times are relative, and one that cannot be read is shown as it is", () => {
  equal(formatRelative("2027-01-02T11:59:50Z", NOW), "just now");
  equal(formatRelative("2027-01-02T09:00:00Z", NOW), "3 hours ago");
  equal(formatRelative("2027-01-03T12:00:00Z", NOW), "in 1 day");
  equal(formatRelative("soon", NOW), "soon");
  equal(formatLocal("soon"), "soon");
});

test("typed lists, commands, errors and files keep their meaning", () => {
  deepEqual(parseList(" lab, shop  lab,,"), ["lab", "shop"]);
  equal(shellQuote("a'b"), "'a'\\''b'");
  equal(sentence("the host is offline"), "The host is offline");
  equal(sentence("till-1 is offline"), "till-1 is offline");
  equal(decodeText(Uint8Array.of(0xff, 0xfe, 0x5b, 0, 0x5d, 0)), "[]");
  equal(decodeText(Uint8Array.of(0xef, 0xbb, 0xbf, 0x5b, 0x5d)), "[]");
});

test("a late answer does not replace a newer one, and a failure keeps the last value", async () => {
  const requests: { resolve: (value: string) => void; reject: (error: Error) => void }[] = [];
  const fetchValue = (): Promise<string> => new Promise((resolve, reject) => requests.push({ resolve, reject }));
  const resource = new Resource(fetchValue, () => undefined);

  const loads = [resource.load(), resource.load()];
  requests[1]?.resolve("new");
  requests[0]?.resolve("old");
  await Promise.all(loads);
  equal(resource.value, "new");

  const failing = resource.load();
  requests[2]?.reject(new Error("gone"));
  await failing;
  equal(resource.value, "new");
  equal(resource.error?.message, "gone");
});

// Tests of the channels' owners: files, chat, clipboard and plans.

import { deepEqual, ok, rejects, throws } from "node:assert/strict";
import { test } from "node:test";
import { sha256 } from "@noble/hashes/sha2.js";
import { ChatOutbox } from "../app/channels/chat";
import {
  type ClipboardContent,
  ClipboardExchange,
  emptyClip,
  textClip,
  withoutOversized,
} from "../app/channels/clipboard";
import { ClipboardSync } from "../app/channels/clipboard-sync";
import { Download, list } from "../app/channels/download";
import { Job } from "../app/channels/job";
import { adaptAdvice, parseOutcome, parseStep, readText, variablesToJson } from "../app/channels/plans";
import { upload } from "../app/channels/upload";
import { throttle } from "../app/ui/throttle";
import { bigEndian, concat, toUtf8 } from "../app/wire/bytes";
import { sleep } from "../app/wire/condition";
import { endedWith } from "../app/wire/errors";
import type { Note } from "../app/wire/messages";
import { Pipes } from "../app/wire/pipes";
import { RoundTrips } from "../app/wire/round-trips";
import { MockHost } from "./mock-host";

const DATA = toUtf8("data");

function entry(path: string) {
  return { path: toUtf8(path), kind: { file: { size: DATA.length, executable: false } }, modified: [0, 0] };
}

/** Runs a job against a mock host that sends these messages. */
async function runJob<T>(messages: unknown[], work: (job: Job) => Promise<T>, notes: Note[] = []): Promise<T> {
  const host = new MockHost();
  const report = { onProgress: () => undefined, onNote: (note: Note) => notes.push(note) };
  const result = work(new Job(new Pipes(host.connection, "files").open(), report));
  host.pipe("files", ...messages);
  return result.finally(() => host.end());
}

const get = (job: Job) => new Download(toUtf8("top"), "top").run(job);
const begin = (path: string) => [{ entries: [entry(path)] }, { begin: { index: 0, from: 0, entry: entry(path) } }];

test("a download keeps a file only if its digest is right", async () => {
  const [file] = await runJob([...begin("top/a\\b"), { data: DATA }, { seal: sha256(DATA) }, "done"], get);
  deepEqual([file?.name, await file?.input?.text()], ["top/a_b", "data"]);

  const notes: Note[] = [];
  deepEqual(await runJob([...begin("top"), { data: DATA }, { seal: new Uint8Array(32) }, "done"], get, notes), []);
  deepEqual(notes, [{ path: "top", fate: { failed: "its SHA-256 is not the host's" } }]);
});

test("a name that has to change in a ZIP file is told of, and takes no other's place", async () => {
  const paths = ["top/a:b.txt", "top/a\\b.txt", "top/a_b.txt", "top/c:/x", "top/c_/x"];
  const files = paths.flatMap((path) => [...begin(path), { data: DATA }, { seal: sha256(DATA) }]);
  const folders = { entries: ["top/c:", "top/c_"].map((path) => ({ ...entry(path), kind: "folder" })) };
  const host = new MockHost();
  const notes: Note[] = [];
  const report = { onProgress: () => undefined, onNote: (note: Note) => notes.push(note) };
  const result = get(new Job(new Pipes(host.connection, "files").open(), report));
  host.pipe("files", ...files, folders, "done");

  const names = (await result.finally(() => host.end())).map(({ name }) => name.slice("top/".length));
  deepEqual(names, ["a_b (2).txt", "a_b (3).txt", "a_b.txt", "c_ (2)/x", "c_/x", "c_ (2)", "c_"]);
  deepEqual(
    notes.map(({ path }) => path),
    ["top/a:b.txt", "top/a\\b.txt", "top/c:"],
  );
});

test("a download goes on from where a break has cut it off", async () => {
  const download = new Download(toUtf8("top"), "top");
  const first = new MockHost();
  const cut = download.run(new Job(new Pipes(first.connection, "files").open()));
  first.pipe("files", ...begin("top"), { data: toUtf8("da") });
  await sleep(0);
  first.connection.close(endedWith("lost", ""));
  await rejects(cut, /The connection broke/);

  const second = new MockHost();
  const whole = download.run(new Job(new Pipes(second.connection, "files").open()));
  const rest = [{ begin: { index: 0, from: 2, entry: entry("top") } }, { data: toUtf8("ta") }, { seal: sha256(DATA) }];
  second.pipe("files", { entries: [entry("top")] }, ...rest, "done");

  const [file] = await whole.finally(() => second.end());
  deepEqual(second.messages("files")[1], { holdings: [{ part: [2, sha256(toUtf8("da"))] }] });
  deepEqual(await file?.input?.text(), "data");
});

test("an upload goes on from the part that the host has, unless that part differs", async () => {
  const file = new File(["data"], "top", { lastModified: 0 });
  const sentAfter = async (part: string) => {
    const host = new MockHost();
    const job = new Job(new Pipes(host.connection, "files").open());
    const result = upload(job, toUtf8("."), [{ path: "top", file }]);
    host.pipe("files", { holdings: [{ part: [part.length, sha256(toUtf8(part))] }] });
    await host.acknowledgeUntil(() => host.messages("files").includes("done"));
    host.pipe("files", "done");

    await result.finally(() => host.end());
    return host.messages("files").slice(3, 6);
  };
  const sentFrom = (from: number) => [
    { begin: { index: 0, from, entry: { ...entry("top"), private: false } } },
    { data: DATA.slice(from) },
    { seal: sha256(DATA) },
  ];

  deepEqual(await sentAfter("da"), sentFrom(2));
  deepEqual(await sentAfter("no"), sentFrom(0));
});

test("a line of chat is sent again until the host has confirmed it, and one that is too long is refused", () => {
  const outbox = new ChatOutbox();
  const delivered: string[] = [];
  const say = (text: string) => outbox.say(text, () => delivered.push(text));
  const first = new MockHost();
  const roundTrips = new RoundTrips(first.connection);
  outbox.attach(first.connection, roundTrips);
  say("before");
  say("unnoticed");
  roundTrips.handlePath();
  first.end();
  say("during");

  const second = new MockHost();
  outbox.attach(second.connection, new RoundTrips(second.connection));
  second.end();
  deepEqual([delivered, second.messages("room")], [["before"], [{ say: "unnoticed" }, { say: "during" }]]);
  throws(() => say("é".repeat(2001)), /4002 bytes/);
});

test("the browser's clipboard is sent only when it has something newer than the host's", () => {
  const sync = new ClipboardSync();
  deepEqual([sync.isNewer(textClip("old")), sync.isNewer(emptyClip())], [true, false]);
  sync.handleWritten(textClip("a\nb"));
  sync.handlePossibleCopy();
  deepEqual(
    [textClip("a\r\nb"), textClip("c"), emptyClip()].map((value) => sync.isNewer(value)),
    [false, true, true],
  );
  sync.handleUnwritten();
  deepEqual(sync.isNewer(textClip("c")), false);
  sync.handlePossibleCopy();
  deepEqual([sync.isNewer(textClip("a\nb")), sync.isNewer(textClip("c"))], [false, true]);
});

test("a host can give only what was asked for, and no more of it than fits", async () => {
  for (const path of ["other", "top/../other", "/top", "top//a"]) await rejects(runJob(begin(path), get), /not within/);
  await rejects(runJob([...begin("top"), { data: DATA }, { data: DATA }], get), /out-of-order/);
  await rejects(runJob([{ total: 2 ** 31 + 1 }], get), /2 GiB/);

  for (const name of ["a/b", "a".repeat(2000)]) {
    await rejects(
      runJob([{ entries: [entry(name)] }], (job) => list(job, new Uint8Array())),
      /out-of-order/,
    );
  }
});

test("a copy arrives in its forms, and one that is too large ends the session", async () => {
  const host = new MockHost();
  const exchange = new ClipboardExchange(new Pipes(host.connection, "clipboard").open());
  host.pipe("clipboard", { copy: { sizes: [1, 3, 0], heard: 0 } }, { data: DATA });
  host.pipe("clipboard", { copy: { sizes: [2 ** 26, 1, 0], heard: 0 } });

  const first = await exchange.receive();
  await rejects(exchange.receive(), /out-of-order/);
  deepEqual(first, ["d", "ata", ""].map(toUtf8));
});

test("HTML or an image that would stall the browser is left out of a copy", () => {
  const png = (side: number) => concat([new Uint8Array(16), bigEndian(side), bigEndian(side)]);
  const sizes = (clip: ClipboardContent) => withoutOversized(clip).map((form) => form.length);
  deepEqual(sizes([DATA, DATA, png(4000)]), [4, 4, 24]);
  deepEqual(sizes([DATA, new Uint8Array(3 << 20), png(60_000)]), [4, 0, 0]);
});

test("a report keeps its value whole and as it was written", () => {
  const step = { path: "0", command: 'A"[', value: [[1], "]\\"], status: "ok", ms: 1 };
  deepEqual(parseStep(JSON.stringify(step)), { title: '0  A"[', status: "ok", more: '[[1],"]\\\\"]', ms: 1 });

  const value = [...step.value, ...Array<object>(100_000).fill({})];
  deepEqual(parseStep(JSON.stringify({ ...step, value })).more, JSON.stringify(value));

  const long = '{"id":1234567890123456789}';
  deepEqual(parseStep(`{"path":"0","command":"A","status":"ok","value":${long},"ms":1}`).more, long);
  deepEqual(parseOutcome(JSON.stringify({ ok: false, vars: { value }, error: "no" })), { ok: false, error: "no" });
  throws(() => parseOutcome(JSON.stringify(value)), /too many fields/);
  throws(() => parseOutcome("[".repeat(100_000)), /cut short/);
});

test("a flood is shown at its start and its end", async () => {
  const seen: number[] = [];
  await new Promise<void>((resolve) => {
    const show = throttle(new AbortController().signal, (value: number) => seen.push(value) === 2 && resolve());
    for (let count = 0; count < 1000; count++) show(count);
  });
  deepEqual(seen, [0, 999]);
});

test("variables are JSON where they can be, and plans may be in UTF-16", () => {
  deepEqual(variablesToJson("a = 12345678901234567890\r\n\nb=x=y"), '{"a":12345678901234567890,"b":"x=y"}');
  throws(() => variablesToJson("a"), /NAME=VALUE/);
  ok(
    [
      [0xff, 0xfe, 91, 0],
      [0, 91],
      [0xef, 0xbb, 0xbf, 91],
    ].every((value) => readText(Uint8Array.from(value)) === "["),
  );
});

test("advice on a variable points to the page's field", () => {
  for (const advice of ["with --var", "in an earlier step, or with --var", "in an earlier step"]) {
    ok(adaptAdvice(`x has no value; set it ${advice}`).endsWith(" under Variables"), advice);
  }
});

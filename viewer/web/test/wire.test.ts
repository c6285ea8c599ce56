// Tests of messages, framing, pacing and liveness.

import { deepEqual, ok, throws } from "node:assert/strict";
import { test } from "node:test";
import { bytesToHex as hex, hexToBytes as bytes } from "@noble/hashes/utils.js";
import { encode as anyCbor } from "cborg";
import { concat } from "../app/wire/bytes";
import { ConnectionEnded } from "../app/wire/errors";
import { FrameReader, frames } from "../app/wire/frames";
import { Liveness, LIVENESS_TICK_MS } from "../app/wire/liveness";
import { Channel, decode, type DecodedChannel, encode, type FromViewer } from "../app/wire/messages";
import { Pipes } from "../app/wire/pipes";
import { MockHost } from "./mock-host";
import vectors from "./vectors/messages.json";

function withBytes(message: unknown): unknown {
  const revive = (_: string, value: unknown) =>
    typeof value === "string" && value.startsWith("0x") ? bytes(value.slice(2)) : value;
  return JSON.parse(JSON.stringify(message), revive);
}

test("the shared messages are written and read as in Rust", () => {
  for (const { channel, from, message, cbor } of vectors.messages) {
    if (from !== "host") deepEqual(hex(encode(withBytes(message) as FromViewer["files"])), cbor);
    if (from === "viewer") continue;

    const { name, content } = decode(channel as DecodedChannel, bytes(cbor));
    deepEqual(content === undefined ? name : { [name]: content }, withBytes(message));
  }
  for (const { channel, cbor } of vectors.malformed) {
    throws(() => decode(channel as DecodedChannel, bytes(cbor)), /malformed/, cbor);
  }
});

test("a frame that would pass its channel's shared limit is refused by its header", () => {
  for (const { name, number, limit } of vectors.channels) {
    deepEqual(Channel[name as keyof typeof Channel], number);
    const reader = new FrameReader(() => true);
    const all = frames(number, new Uint8Array(limit));
    for (const frame of all) Array.from(reader.read(frame.fill(0, 1, 2)));
    throws(() => [...reader.read(Uint8Array.of(number, 1, 0, 1))], /oversized/);
  }
});

test("messages interleave, wherever the stream is cut", () => {
  const long = Uint8Array.from({ length: 40_000 }, (_, index) => index % 251);
  const [first = long, ...rest] = frames(Channel.picture, long);
  const stream = concat([first, ...frames(Channel.room, new Uint8Array()), ...rest]);

  for (const step of [1, 3, 1000, stream.length]) {
    const reader = new FrameReader(() => true);
    const read = [] as unknown[];
    for (let at = 0; at < stream.length; at += step) {
      read.push(...[...reader.read(stream.subarray(at, at + step))].filter(([, body]) => body));
    }

    deepEqual(read, [
      [Channel.room, new Uint8Array()],
      [Channel.picture, long],
    ]);
  }
});

test("what a later release adds is skipped", () => {
  const body = anyCbor({ close: { reason: "eclipse", minutes: [7] } });
  deepEqual(decode("link", body), { name: "close", content: { reason: "eclipse" } });
});

test("a message cannot stand for millions of objects, or nest without end", () => {
  for (const filler of [0xa0, 0x81]) {
    const body = concat([bytes("9a01000000"), new Uint8Array(1 << 24).fill(filler)]);
    throws(() => decode("plans", body), /too many items|call stack/);
  }
  const entry = { path: bytes("61"), kind: { file: { size: 1, executable: true } }, modified: [1, 2], private: true };
  deepEqual(decode("files", anyCbor({ entries: Array(512).fill(entry) })).name, "entries");
});

test("a host that breaks the rules is left, with the reason", () => {
  const flood = (count: number, send: () => void) => Array.from({ length: count }, send);
  const cases: [string, (host: MockHost) => unknown][] = [
    ["goodbye", (host) => host.send("link", "probe")],
    ["out-of-order", (host) => host.send("room", { permissions: [] })],
    ["malformed", (host) => host.connection.handleBytes(Uint8Array.of(99, 1, 0, 0), 0)],
    ["out-of-order", (host) => host.send("link", { receipt: { frames: 9, at_us: 0 } })],
    ["out-of-order", (host) => flood(65, () => host.send("control", "x"))],
    ["malformed", (host) => host.sendBytes("files", Uint8Array.of(1))],
    ["out-of-order", (host) => flood(11, () => host.pipe("files", { data: new Uint8Array(400_000) }))],
    ["out-of-order", (host) => host.sendBytes("files", bytes("020000000100000001"))],
  ];
  for (const [index, [reason, misbehave]] of cases.entries()) {
    const host = new MockHost();
    new Pipes(host.connection, "files").open();
    misbehave(host);
    deepEqual([index, host.end()], [index, reason]);
  }
});

test("pipes wait for receipts, and a key does not wait for pipes", () => {
  const host = new MockHost();
  host.connection.sendBytes("files", new Uint8Array(200_000));
  host.connection.send("input", { "key-down": 97 });

  const before = host.received.map(([channel]) => channel);
  host.send("link", { receipt: { frames: 4, at_us: 0 } });

  const hasGoneOn = host.received.length > before.length;
  host.end();
  deepEqual(before, [10, 10, 10, 10, 2]);
  ok(hasGoneOn);
});

/** The times at which the host counts as silent, if it answers each probe that it gets while it `isAwake`. */
function silences(roundTrip: number, isAwake: (now: number) => boolean): number[] {
  const liveness = new Liveness(0);
  const answers: number[] = [];
  const times: number[] = [];

  for (let now = 0; now < 10_000; now += LIVENESS_TICK_MS) {
    if (answers.includes(now)) liveness.handleHeard(now);
    if (liveness.handleTick(now) && isAwake(now)) answers.push(now + roundTrip);
    if (liveness.isSilent) times.push(now);
  }
  return times;
}

test("a frozen host is noticed within two seconds, and a slow one or a hidden page is not taken for one", () => {
  const frozen = silences(125, (now) => now < 3000 || now >= 7000);
  ok((frozen[0] ?? Infinity) < 5000 && (frozen.at(-1) ?? Infinity) < 7700, String(frozen));
  deepEqual(
    silences(1000, () => true),
    [],
  );

  const hidden = new Liveness(0);
  hidden.handleTick(60_000);
  deepEqual(hidden.isSilent, false);
});

test("a wait of one second is not in the plural", () => {
  ok(new ConnectionEnded({ reason: "too-many-guesses", retry_after_s: 1 }).message.includes("Wait 1 second and"));
});

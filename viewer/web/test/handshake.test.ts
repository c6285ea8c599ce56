// Tests of the handshake against the shared vectors, and of SDP and link parsing.

import { deepEqual, throws } from "node:assert/strict";
import { test } from "node:test";
import { numberToBytesLE } from "@noble/curves/utils.js";
import { bytesToHex as hex, hexToBytes as bytes } from "@noble/hashes/utils.js";
import { parseLink } from "../app/ui/link";
import { toUtf8 } from "../app/wire/bytes";
import { Challenge, hello } from "../app/wire/handshake";
import { decode, encode } from "../app/wire/messages";
import { fingerprint, fromIce, toIce, withoutCandidates } from "../app/wire/sdp";
import { exchange } from "../app/wire/spake2";
import vector from "./vectors/handshake.json";

const challenge = (binding = vector.binding) =>
  new Challenge(bytes(binding), bytes(vector.hello), bytes(vector.challenge));
const prove = (code: string, binding?: string) => challenge(binding).prove(code, vector.totp, bytes(vector.entropy));
const welcome = (digits: string) => decode("control", bytes(digits));

test("SPAKE2 gives the message and key of the spake2 crate's own test", () => {
  const scalar = 2611694063369306139794446498317402240796898290761098242657700742213257926693n;
  const theirs = bytes("42354e97b88406922b1df4bea1d7870f17aed3dba7c720b313edae315b00959309");
  const names: [Uint8Array, Uint8Array] = [toUtf8("idA"), toUtf8("idB")];
  const { message, key } = exchange(toUtf8("password"), names, theirs, numberToBytesLE(scalar, 64));
  deepEqual(hex(message), "416fc960df73c9cf8ed7198b0c9534e2e96a5984bfc5edc023fd24dacf371f2af9");
  deepEqual(hex(key), "712295de7219c675ddd31942184aa26e0a957cf216bc230d165b215047b520c1");
  throws(() => exchange(toUtf8("password"), names, message, new Uint8Array(64)), /side B/);
});

test("the shared handshake is what the viewer says, however the code is typed", () => {
  deepEqual(hex(hello(vector.capabilities, bytes(vector.viewerSeed))), vector.hello);
  deepEqual(hex(encode({ name: "A browser" })), vector.name);
  for (const typed of vector.typed) deepEqual(hex(prove(typed).message), vector.proof);
  deepEqual(welcome(vector.waiting), { name: "waiting", content: { seconds: 60 } });
  deepEqual(prove(vector.code).handleWelcome(welcome(vector.welcome)), ["view", "input"]);

  const resumed = challenge().proveKey(bytes(vector.viewerSeed));
  deepEqual(hex(resumed.message), vector.keyProof);
  deepEqual(resumed.handleWelcome(welcome(vector.keyWelcome)), ["view", "input"]);
});

test("a welcome counts only with the same code, the same connection and the host's signature", () => {
  const honest = welcome(vector.welcome);
  const impostor = /could not prove who it is/;
  throws(() => prove("012345678902").handleWelcome(honest), impostor);
  throws(() => prove(vector.code, "33".repeat(64)).handleWelcome(honest), impostor);
  throws(() => prove(vector.code).handleWelcome(welcome(vector.keyWelcome)), impostor);

  for (const field of ["mac", "signature"] as const) {
    const forged = welcome(vector.welcome);
    if (forged.name === "welcome") forged.content[field].fill(1, 0, 1);
    throws(() => prove(vector.code).handleWelcome(forged), impostor);
  }
});

test("a description must admit exactly one certificate", () => {
  const line = (byte: string) => `a=fingerprint:sha-256 ${Array(32).fill(byte).join(":")}\r\n`;
  deepEqual(hex(fingerprint(`v=0\r\n${line("AB")}${line("ab")}`)), "ab".repeat(32));
  for (const sdp of ["v=0\r\n", line("AB") + line("CD"), `${line("AB")}a=fingerprint:sha-1 AB\r\n`]) {
    throws(() => fingerprint(sdp), /one SHA-256 fingerprint/);
  }
});

test("candidates travel apart from descriptions, and hidden ones not at all", () => {
  deepEqual(
    withoutCandidates("v=0\r\na=candidate:1 1 udp\r\na=end-of-candidates\r\na=mid:0\r\n"),
    "v=0\r\na=mid:0\r\n",
  );
  for (const candidate of [
    { kind: "host", address: "192.0.2.1:5" },
    { kind: "relay", address: "[2001:db8::1]:65535" },
  ] as const) {
    deepEqual(fromIce(toIce(candidate).candidate ?? ""), candidate);
  }
  deepEqual(fromIce("candidate:1 1 udp 2113937151 9b36eaac-bb2e.local 5 typ host"), undefined);
});

test("a link's fragment keeps a token's plus", () => {
  deepEqual(parseLink("#id=123456789&token=a+b%26c"), { id: "123456789", code: undefined, token: "a+b&c" });
});

// Side A of SPAKE2 over Ed25519, in the form that the `spake2` crate and magic-wormhole use.

import { ed25519 } from "@noble/curves/ed25519.js";
import { bytesToNumberBE, bytesToNumberLE } from "@noble/curves/utils.js";
import { hkdf } from "@noble/hashes/hkdf.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { concat, toUtf8 } from "./bytes";

const { Point } = ed25519;
const M = "15cfd18e385952982b6a8f8c7854963b58e34388c8e6dae891db756481a02312";
const N = "f04f2e7eb734b2a8f8b472eaf9c3c632576ac64aea650b496a8a20ff00e583c3";
const SIDE_A = 0x41;
const SIDE_B = 0x42;

/**
 * Returns our message and the shared key, given side B's message and 64 random bytes. It throws on an invalid point.
 */
export function exchange(
  password: Uint8Array,
  names: [Uint8Array, Uint8Array],
  theirs: Uint8Array,
  entropy: Uint8Array,
): { message: Uint8Array; key: Uint8Array } {
  if (theirs[0] !== SIDE_B) throw new Error("it is not side B's");

  const blind = Point.Fn.create(bytesToNumberBE(hkdf(sha256, password, new Uint8Array(), toUtf8("SPAKE2 pw"), 48)));
  const secret = Point.Fn.create(bytesToNumberLE(entropy));
  const first = Point.BASE.multiply(secret).add(Point.fromHex(M).multiply(blind)).toBytes();
  const second = theirs.subarray(1);
  const shared = Point.fromBytes(second).subtract(Point.fromHex(N).multiply(blind)).multiply(secret).toBytes();
  const key = sha256(concat([...[password, ...names].map((part) => sha256(part)), first, second, shared]));
  return { message: concat([Uint8Array.of(SIDE_A), first]), key };
}

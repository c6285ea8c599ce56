// The parts of SDP and ICE candidate syntax that the viewer needs.

import { hexToBytes } from "@noble/hashes/utils.js";
import { endedWith } from "./errors";
import type { Candidate } from "./messages";

const KINDS = [
  { kind: "host", type: "host", preference: 126 },
  { kind: "reflexive", type: "srflx", preference: 100 },
  { kind: "relay", type: "relay", preference: 0 },
] as const;

/**
 * Returns the fingerprint of the one certificate that a description allows. A browser would accept any of several, so
 * with more than one, an attacker in the middle could present theirs while the handshake vouched for the host's.
 */
export function fingerprint(sdp: string): Uint8Array {
  const lines = new Set(sdp.toLowerCase().match(/a=fingerprint[^\r\n]*/g));
  const digits = /^a=fingerprint:sha-256 ((?:[0-9a-f]{2}:){31}[0-9a-f]{2})$/.exec([...lines].join())?.[1];
  if (digits === undefined) throw endedWith("malformed", "a description without one SHA-256 fingerprint");
  return hexToBytes(digits.replaceAll(":", ""));
}

export function withoutCandidates(sdp: string): string {
  return sdp.replace(/^a=(candidate|end-of-candidates).*\r?\n/gim, "");
}

export function toIce({ kind, address }: Candidate): RTCIceCandidateInit {
  const [, ip = "", port = ""] = /^\[?([\w.:-]+?)\]?:(\d+)$/.exec(address) ?? [];
  const { type, preference } = KINDS.find((known) => known.kind === kind) ?? KINDS[0];
  const priority = preference * 2 ** 24 + 0xffffff;
  const base = kind === "host" ? "" : " raddr 0.0.0.0 rport 0";
  return { candidate: `candidate:${preference} 1 udp ${priority} ${ip} ${port} typ ${type}${base}`, sdpMLineIndex: 0 };
}

/** Returns `undefined` for an address that is hidden behind an mDNS name. The host learns it from the ICE checks. */
export function fromIce(line: string): Candidate | undefined {
  const [, ip = "", port = "", type] = / udp \d+ ([\d.]+|[\da-f:]+) (\d+) typ (\w+)/i.exec(line) ?? [];
  const kind = KINDS.find((known) => known.type === type)?.kind;
  return kind && { kind, address: `${ip.includes(":") ? `[${ip}]` : ip}:${port}` };
}

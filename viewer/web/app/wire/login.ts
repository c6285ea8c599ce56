// From nothing to a session: with a secret, or back into one that broke.

import { randomBytes } from "@noble/hashes/utils.js";
import { sleep } from "./bell";
import type { Connection } from "./connection";
import { dial } from "./dial";
import { Ended } from "./ending";
import { Challenge, hello, type Proof } from "./handshake";
import { decode, type Identity } from "./messages";

const CAPABILITIES = [
  "screen",
  "input",
  "plans",
  "room",
  "sound",
  "clipboard",
  "files",
  "monitors",
  "ask",
  "command-key",
];
const HANDSHAKE_MS = 15_000;
/** As long as the host remembers a session. */
const RESUME_MS = 5 * 60_000;

export interface Visit {
  /** Nothing for the host that served this page. */
  id: string | undefined;
  /** What the host's user is told. */
  name: string;
  hasH264: boolean;
  /** A private key that was made for this visit alone. */
  key: Uint8Array;
  cancel: AbortSignal;
  /** The host has asked its user. */
  onWaiting(): void;
}

export interface Session {
  connection: Connection;
  host: Identity;
  capabilities: string[];
  permissions: string[];
}

/** `judge` may throw, to leave without spending a guess. */
export function logIn(visit: Visit, secret: string, totp: string, judge: (it: Challenge) => void): Promise<Session> {
  return meet(visit, (challenge) => {
    judge(challenge);
    return challenge.prove(secret, totp || null, randomBytes(64));
  });
}

/** Tries until it succeeds, or it is plain that it will not. `onDelay` hears why each try has failed. */
export async function resume(visit: Visit, host: Identity, onDelay: (why: Ended) => void): Promise<Session> {
  for (let deadline = Date.now() + RESUME_MS; ;) {
    try {
      return await meet(visit, (challenge) => {
        if (challenge.host.key !== host.key) throw new Ended({ reason: "impostor" });
        return challenge.proveKey(visit.key);
      });
    } catch (error) {
      if (!(error instanceof Ended)) throw error;
      // A host that answers says by itself when it has forgotten the session.
      if (error.isTemporary) deadline = Date.now() + RESUME_MS;
      else if (!error.isBreakdown || Date.now() > deadline) throw error;
      onDelay(error);
    }
    await sleep(1000);
  }
}

async function meet(visit: Visit, prove: (challenge: Challenge) => Proof): Promise<Session> {
  if (visit.cancel.aborted) throw new Ended({ reason: "goodbye" });
  const { connection, binding } = await dial(visit.id, visit.cancel);
  visit.cancel.addEventListener("abort", () => connection.close(), { signal: connection.signal });
  const next = (milliseconds: number) => {
    const timer = setTimeout(() => connection.close(new Ended({ reason: "silent" })), milliseconds);
    return connection.nextControl().finally(() => clearTimeout(timer));
  };
  try {
    const greeting = hello([...CAPABILITIES, ...(visit.hasH264 ? ["h264"] : [])], visit.key);
    connection.sendBytes("control", greeting);
    const challenge = new Challenge(binding, greeting, await next(HANDSHAKE_MS));
    const { host, capabilities } = challenge;
    if (visit.id !== undefined && visit.id !== String(host.id)) throw new Ended({ reason: "impostor" });
    const proof = prove(challenge);
    if (capabilities.includes("ask")) connection.send("control", { name: visit.name });
    connection.sendBytes("control", proof.message);
    let reply = decode("control", await next(HANDSHAKE_MS));
    if (reply.name === "waiting") {
      visit.onWaiting();
      reply = decode("control", await next(1000 * Math.min(reply.content.seconds, 600) + HANDSHAKE_MS));
    }
    return { connection, host, capabilities, permissions: proof.handleWelcome(reply) };
  } catch (error) {
    connection.close(error instanceof Ended ? error : undefined);
    throw error;
  }
}

// The reasons for which a connection ends, and the messages for the user: the cause, then the remedy.

import { plural } from "../plural";

export interface Reason {
  reason: string;
  detail?: string | undefined;
  permission?: string | undefined;
  retry_after_s?: number | undefined;
}

const MAX_DETAIL = 400;

/** The reason `lost` is never sent: it stands for a connection that broke with no close message. */
export class ConnectionEnded extends Error {
  constructor(readonly info: Reason) {
    super(describe(info));
  }

  /** Whether the network is to blame, and neither end meant the session to end. */
  get isNetworkFailure(): boolean {
    return ["lost", "silent", "stalled"].includes(this.info.reason);
  }

  /** Whether the host refuses only for the time being. */
  get isTemporary(): boolean {
    return ["paused", "full"].includes(this.info.reason);
  }
}

export function endedWith(reason: string, detail: string): ConnectionEnded {
  return new ConnectionEnded({ reason, detail: Array.from(detail).slice(0, MAX_DETAIL).join("") });
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

function describe({ reason, detail = "", permission = "", retry_after_s = 0 }: Reason): string {
  const texts = new Map([
    ["goodbye", "The session was closed."],
    ["host-stopped", "The host was stopped."],
    ["wrong-secret", "That is not the host's code or token. A code works once, so ask for the newest."],
    ["too-many-guesses", `Too many wrong codes were tried. Wait ${plural(retry_after_s, "second")} and try again.`],
    ["unknown-device", "The host has forgotten this session. Connect again with its code or token."],
    ["address-not-allowed", "The host does not admit this address. Its owner can add it to --allow-from."],
    ["dismissed", "The host's user has ended this session."],
    ["revoked", "The host's owner has withdrawn this viewer's access."],
    ["declined", "The host's user said no."],
    ["unanswered", "Nobody at the host answered. Ask for a new code and try again."],
    ["paused", "Sharing is paused at the host. Try again when its user has resumed it."],
    ["resumed", "This session has gone on in another connection."],
    ["impostor", "The host could not prove who it is. Something may be intercepting the connection."],
    ["not-permitted", `The host does not allow “${permission}”. Its owner can add that to --allow.`],
    ["withdrawn", `The host's user has withdrawn the “${permission}” permission.`],
    ["incompatible", "This page and the host have no protocol version in common. Update the older one."],
    ["full", "The host has as many viewers as it admits. Try again when one has left."],
    ["malformed", `A malformed message arrived (${detail}).`],
    ["oversized", `An oversized message arrived (${detail}).`],
    ["out-of-order", `An out-of-order message arrived (${detail}).`],
    ["silent", "The connection went silent. Check the network and connect again."],
    ["stalled", "Messages were sent faster than they were read. Connect again."],
    ["failed", detail],
    ["lost", detail],
  ]);
  return texts.get(reason) ?? `The host ended the session (${reason}).`;
}

// Sets up WebRTC with a host: the one that served this page, or one that the page's signaling server knows by its ID.

import * as v from "valibot";
import { concat } from "./bytes";
import { Connection, KEEPALIVE } from "./connection";
import { type ConnectionEnded, endedWith } from "./errors";
import { type Candidate, decode } from "./messages";
import { fingerprint, fromIce, toIce, withoutCandidates } from "./sdp";

/** This is less than the 15 s that a host gives a connecting viewer. */
const DIAL_TIMEOUT_MS = 12_000;
const MAX_CANDIDATES = 8;
const NO_UDP =
  "The host answers, but no UDP gets through to it, and a browser needs that. Open the firewall, " +
  "give the signaling server a TURN relay, or use farhand-viewer, which can do without.";
const NO_NETWORK =
  "This browser offers no network to WebRTC. Connect this computer to one, even to reach itself; " +
  "allow WebRTC if it is blocked; or use farhand-viewer.";
const REFUSALS = new Map([
  ["offline", "That host is not online. Check the ID, and that Farhand is running there."],
  ["busy", "The server is too busy. Wait a minute and try again."],
  ["over-quota", "This address has used up its share of the server for today."],
  ["unknown-name", "No host knows the server by this name. Open this page with https, or by the server's IP address."],
]);

const FromServer = v.object({
  type: v.string(),
  reason: v.optional(v.string(), ""),
  ice: v.optional(
    v.object({
      stun_port: v.nullish(v.number()),
      turn: v.nullish(v.object({ address: v.string(), username: v.string(), password: v.string() })),
    }),
    {},
  ),
});

export interface DialResult {
  connection: Connection;
  /** The fingerprints of both certificates: the host's, then ours. */
  binding: Uint8Array;
}

export async function dial(id: string | undefined, cancel: AbortSignal): Promise<DialResult> {
  if (typeof RTCPeerConnection === "undefined") {
    throw endedWith("failed", "This browser has no WebRTC, or has it turned off. Turn it on, or use farhand-viewer.");
  }

  const socket = new WebSocket(new URL(id ? `v1/call/${id}` : "v1/browser", location.href).href.replace("http", "ws"));
  const signaling = new Connection(socket, KEEPALIVE.signaling);
  let problem = `The ${id ? "server" : "host"} cannot be reached. Check the network, and that it is still running.`;
  let peer: RTCPeerConnection | undefined;
  const lost = () => endedWith("lost", peer?.remoteDescription ? explainNoPath(peer) : problem);
  const giveUp = () => signaling.close(lost());
  const timer = setTimeout(giveUp, DIAL_TIMEOUT_MS);
  const done = new AbortController();
  cancel.addEventListener("abort", () => signaling.close(), { signal: done.signal });
  socket.onclose = giveUp;

  try {
    const iceServers = await join(socket, signaling, id !== undefined);
    problem = "The host did not answer. If it has an older Farhand, update that, or use farhand-viewer.";
    peer = new RTCPeerConnection({ iceServers, bundlePolicy: "max-bundle" });
    return await negotiate(peer, signaling, id === undefined);
  } catch (error) {
    const ended = signaling.close(error);
    // A host that has timed out says only goodbye, which would not help the user.
    throw ended.info.reason === "goodbye" && !cancel.aborted ? lost() : ended;
  } finally {
    clearTimeout(timer);
    done.abort();
  }
}

/** A browser that has no address of its own never starts its ICE checks. */
function explainNoPath(peer: RTCPeerConnection): string {
  return peer.iceGatheringState !== "complete" && peer.iceConnectionState === "new" ? NO_NETWORK : NO_UDP;
}

async function packetBytes(peer: RTCPeerConnection): Promise<number> {
  let bytes = 0;
  const reports = await peer.getStats();
  for (const report of reports.values() as Iterable<RTCIceCandidatePairStats>) {
    if (report.type === "candidate-pair") bytes += report.bytesReceived ?? 0;
  }

  return bytes;
}

/** Waits until the socket is connected through to the host, and returns the STUN and TURN servers to use. */
function join(socket: WebSocket, signaling: Connection, isById: boolean): Promise<RTCIceServer[]> {
  socket.binaryType = "arraybuffer";
  return new Promise((resolve, reject) => {
    signaling.onEnd(reject);
    socket.onopen = isById ? null : () => resolve([]);
    socket.onmessage = ({ data, timeStamp }: MessageEvent<ArrayBuffer | string>) => {
      if (typeof data !== "string") {
        signaling.handleBytes(new Uint8Array(data), timeStamp);
        return;
      }
      const { type, reason, ice } = v.parse(FromServer, JSON.parse(data));
      if (type === "refused") {
        signaling.close(endedWith("lost", REFUSALS.get(reason) ?? "The server is out of order. Try again shortly."));
      } else if (type === "joined") {
        resolve(iceServersOf(ice));
      }
    };
  });
}

function iceServersOf({ stun_port, turn }: v.InferOutput<typeof FromServer>["ice"]): RTCIceServer[] {
  const servers: RTCIceServer[] = [];
  if (stun_port) servers.push({ urls: `stun:${location.hostname}:${stun_port}` });
  if (turn?.address) servers.push({ urls: `turn:${turn.address}`, username: turn.username, credential: turn.password });
  return servers;
}

/**
 * Creates the session's connection on a data channel. `opened` resolves when the channel opens or the connection ends.
 */
function openDataChannel(peer: RTCPeerConnection, signaling: Connection) {
  const channel = peer.createDataChannel("farhand", { negotiated: true, id: 0 });
  const connection = new Connection(
    // A keepalive may be due before the channel is open.
    {
      send: (bytes) => (channel.readyState === "connecting" ? undefined : channel.send(bytes)),
      close: () => peer.close(),
      packetBytes: () => packetBytes(peer),
    },
    KEEPALIVE.session,
  );
  channel.binaryType = "arraybuffer";
  channel.onmessage = ({ data, timeStamp }: MessageEvent<ArrayBuffer | string>) => {
    if (typeof data === "string") connection.close(endedWith("malformed", "text on the data channel"));
    else connection.handleBytes(new Uint8Array(data), timeStamp);
  };
  channel.onclose = () =>
    connection.close(endedWith("lost", "The connection was lost. Check the network and the host."));
  connection.onEnd((ended) => signaling.close(ended));

  // The signaling socket closes at once when the host dies, which UDP would not show. But it also closes when the
  // signaling server stops, so the host is probed first.
  signaling.onEnd((ended: ConnectionEnded) => {
    if (channel.readyState === "open") connection.checkAlive();
    else connection.close(ended);
  });

  const opened = new Promise((resolve) => {
    channel.onopen = resolve;
    connection.onEnd(resolve);
  });

  return { connection, opened };
}

/** Exchanges descriptions and candidates with the host, and waits for the data channel to open. */
async function negotiate(peer: RTCPeerConnection, signaling: Connection, isDirect: boolean): Promise<DialResult> {
  const { connection, opened } = openDataChannel(peer, signaling);
  peer.onicecandidate = (event) => {
    const candidate = isDirect ? undefined : fromIce(event.candidate?.candidate ?? "");
    if (candidate) signaling.send("control", { candidate });
  };
  await peer.setLocalDescription();

  const offer = withoutCandidates(peer.localDescription?.sdp ?? "");
  signaling.send("control", { offer: { sdp: offer } });

  const { name, content } = decode("control", await signaling.nextControl());
  if (name !== "answer") throw endedWith("out-of-order", `${name} where answer was due`);

  const binding = concat([fingerprint(content.sdp), fingerprint(offer)]);
  await peer.setRemoteDescription({ type: "answer", sdp: withoutCandidates(content.sdp) });

  // If this browser refuses one address, the others may still work.
  const add = (candidate: Candidate) => void peer.addIceCandidate(toIce(candidate)).catch(() => undefined);
  if (isDirect) add({ kind: "host", address: `${location.hostname}:${content.port}` });

  const addRemoteCandidates = async () => {
    for (let remaining = MAX_CANDIDATES; ; remaining--) {
      const message = decode("control", await signaling.nextControl());
      if (message.name === "candidate" && remaining > 0) add(message.content);
    }
  };

  addRemoteCandidates().catch((error: unknown) => signaling.close(error));
  await opened;
  connection.signal.throwIfAborted();
  return { connection, binding };
}

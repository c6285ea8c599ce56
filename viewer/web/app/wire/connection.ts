// One connection, apart from what carries it: channels, receipts, keepalive and the way it ends.

import { Bell } from "./bell";
import { because, Ended, messageOf } from "./ending";
import { frames, Inbox } from "./frames";
import { type Bytes, Channel, decode, encode, type FromHost, type FromViewer, type Spoken } from "./messages";
import { Pacer } from "./pacer";

export interface Carrier {
  send(bytes: Bytes): void;
  close(): void;
  /** How many bytes have arrived in packets, whether or not they have made a whole message yet. */
  packetBytes?(): Promise<number>;
}

/** In milliseconds: how long we may say nothing, and how long the host may. */
export const KEEPALIVE = {
  session: { beat: 5000, patience: 20_000 },
  signaling: { beat: 45_000, patience: Infinity },
};
const SUSPICION_MS = 3000;
/** Time for our last words to leave. */
const LINGER_MS = 500;
const MAX_UNREAD = 64;
const MAX_BACKLOG = 4096;

const isPaced = (channel: number) => channel === Channel.picture || channel >= Channel.clipboard;

export class Connection {
  readonly #abort = new AbortController();
  /** Aborted, with an `Ended`, when the connection is over. */
  readonly signal = this.#abort.signal;
  /** In bytes. */
  received = 0;
  readonly #handlers = new Map<number, (body: Bytes) => void>();
  readonly #inbox = new Inbox((channel) => this.#handlers.has(channel));
  readonly #pacer = new Pacer();
  readonly #bell = new Bell();
  readonly #control: Bytes[] = [];
  #pacedFrames = 0;
  #spokeAt = performance.now();
  #giveUpAt: number;

  constructor(
    private readonly carrier: Carrier,
    private readonly keepalive: { beat: number; patience: number },
  ) {
    this.#giveUpAt = performance.now() + keepalive.patience;
    this.on("link", (message) => this.#handleLink(message));
    this.onBytes("control", (body) => {
      if (this.#control.push(body) > MAX_UNREAD) throw because("out-of-order", "too many control messages");
    });
    const clock = setInterval(() => this.#handleTime(performance.now()), 1000);
    this.onEnd(() => clearInterval(clock));
  }

  /** Opens a channel. If `handle` throws, the connection ends. */
  on<C extends Spoken>(channel: C, handle: (message: FromHost<C>) => void): void {
    this.onBytes(channel, (body) => handle(decode(channel, body)));
  }

  onBytes(channel: keyof typeof Channel, handle: (body: Bytes) => void): void {
    this.#handlers.set(Channel[channel], handle);
  }

  onEnd(handle: (ended: Ended) => void): void {
    const tell = () => handle(this.signal.reason as Ended);
    if (this.signal.aborted) tell();
    else this.signal.addEventListener("abort", tell);
  }

  /** The next message of the control channel, as it was sent. */
  async nextControl(): Promise<Bytes> {
    await this.#bell.until(() => this.#control.length > 0 || this.signal.aborted);
    const body = this.#control.shift();
    if (!body) throw this.signal.reason as Ended;
    return body;
  }

  send<C extends keyof FromViewer>(channel: C, message: FromViewer[C]): void {
    this.sendBytes(channel, encode(message));
  }

  sendBytes(channel: keyof typeof Channel, body: Uint8Array): void {
    const all = frames(Channel[channel], body);
    if (isPaced(Channel[channel])) this.#pacer.queue(all.splice(0));
    if (this.#pacer.backlog > MAX_BACKLOG) this.close(new Ended({ reason: "stalled" }));
    this.#write([...all, ...this.#pacer.poll(performance.now())]);
  }

  /** Waits until a pipe should queue its next message. */
  drained(): Promise<void> {
    return this.#bell.until(() => this.#pacer.backlog < 8 || this.signal.aborted);
  }

  /** Waits until the host has had all that pipes have queued. */
  delivered(): Promise<void> {
    return this.#bell.until(() => this.#pacer.isSettled || this.signal.aborted);
  }

  async packetBytes(): Promise<number> {
    return (await this.carrier.packetBytes?.()) ?? this.received;
  }

  /** Ends the connection unless the host shows soon that it is there. */
  suspect(): void {
    this.#giveUpAt = Math.min(this.#giveUpAt, performance.now() + SUSPICION_MS);
    this.send("link", "probe");
  }

  /** Ends the connection, and tells the host why. The first reason stands, and is returned. */
  close(error: unknown = new Ended({ reason: "goodbye" })): Ended {
    const ended = error instanceof Ended ? error : because("failed", messageOf(error));
    if (ended.why.reason !== "lost") this.send("link", { close: ended.why });
    this.#end(ended);
    return this.signal.reason as Ended;
  }

  /** `at` is when they arrived, in milliseconds. */
  handleBytes(bytes: Uint8Array, at: number): void {
    const before = this.#pacedFrames;
    this.#giveUpAt = performance.now() + this.keepalive.patience;
    this.received += bytes.length;
    try {
      for (const [channel, body] of this.signal.aborted ? [] : this.#inbox.read(bytes)) {
        this.#pacedFrames += Number(isPaced(channel));
        if (body && !this.signal.aborted) this.#handlers.get(channel)?.(body);
      }
    } catch (error) {
      this.close(error);
    }
    if (this.#pacedFrames > before) {
      this.send("link", { receipt: { frames: this.#pacedFrames, at_us: Math.round(1000 * at) % 2 ** 32 } });
    }
    this.#bell.ring();
  }

  #handleLink({ name, content }: FromHost<"link">): void {
    if (name === "probe") this.send("link", "beat");
    if (name === "close") this.#end(new Ended(content));
    if (name === "receipt") {
      this.#pacer.handleReceipt(performance.now(), content.frames);
      this.#write(this.#pacer.poll(performance.now()));
    }
  }

  #handleTime(now: number): void {
    if (now >= this.#giveUpAt) this.close(new Ended({ reason: "silent" }));
    else if (now >= this.#spokeAt + this.keepalive.beat) this.send("link", "beat");
  }

  #write(frames: Bytes[]): void {
    if (this.signal.aborted || frames.length === 0) return;
    this.#spokeAt = performance.now();
    try {
      for (const frame of frames) this.carrier.send(frame);
    } catch {
      // The carrier has closed. What it still delivers may tell why; if not, the silence will.
      this.#giveUpAt = Math.min(this.#giveUpAt, this.#spokeAt + SUSPICION_MS);
    }
  }

  #end(ended: Ended): void {
    if (this.signal.aborted) return;
    this.#abort.abort(ended);
    this.#bell.ring();
    setTimeout(() => this.carrier.close(), LINGER_MS);
  }
}

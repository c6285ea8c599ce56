// Congestion control for the pipes' data. Key presses share the stream, so the queue ahead of them must stay short.

import { endedWith } from "./errors";
import type { Bytes } from "./messages";

const TARGET_QUEUE_MS = 20;
/** The limits of the window, in frames. */
const MIN_WINDOW = 2;
const MAX_WINDOW = 128;

export class Pacer {
  readonly #waiting: Bytes[] = [];
  /** When each unacknowledged frame was sent. */
  readonly #unconfirmed: number[] = [];
  #confirmed = 0;
  #window = 2 * MIN_WINDOW;
  #minRoundTrip = Infinity;

  get backlog(): number {
    return this.#waiting.length;
  }

  get isSettled(): boolean {
    return this.#waiting.length + this.#unconfirmed.length === 0;
  }

  queue(frames: Bytes[]): void {
    this.#waiting.push(...frames);
  }

  /** Takes the frames that may be sent now. */
  poll(now: number): Bytes[] {
    const frames = this.#waiting.splice(0, Math.floor(this.#window) - this.#unconfirmed.length);
    this.#unconfirmed.push(...frames.map(() => now));
    return frames;
  }

  handleReceipt(now: number, frames: number): void {
    const acknowledged = frames - this.#confirmed;
    const wasFull = this.#unconfirmed.length + 1 > this.#window;
    if (acknowledged < 0 || acknowledged > this.#unconfirmed.length) {
      throw endedWith("out-of-order", "a receipt for what was not sent");
    }

    this.#confirmed = frames;
    const roundTrip = now - (this.#unconfirmed.splice(0, acknowledged).pop() ?? -Infinity);
    this.#minRoundTrip = Math.min(this.#minRoundTrip, roundTrip);

    // Shrink the window while a queue builds up. Grow it only if it was the limit.
    let step = 0;
    if (roundTrip > this.#minRoundTrip + TARGET_QUEUE_MS) step = -0.25;
    else if (wasFull) step = 0.25;

    this.#window = Math.min(Math.max(this.#window + step * acknowledged, MIN_WINDOW), MAX_WINDOW);
  }
}

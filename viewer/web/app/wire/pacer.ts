// How much of the pipes' data may be on its way. Keys share the stream, so the queue before them must stay short.

import { because } from "./ending";
import type { Bytes } from "./messages";

const TARGET_QUEUE_MS = 20;
/** In frames. */
const LEAST_WINDOW = 2;
const MOST_WINDOW = 128;

export class Pacer {
  readonly #waiting: Bytes[] = [];
  /** When each frame left that has no receipt yet. */
  readonly #unconfirmed: number[] = [];
  #confirmed = 0;
  #window = 2 * LEAST_WINDOW;
  #leastRoundTrip = Infinity;

  get backlog(): number {
    return this.#waiting.length;
  }

  get isSettled(): boolean {
    return this.#waiting.length + this.#unconfirmed.length === 0;
  }

  queue(frames: Bytes[]): void {
    this.#waiting.push(...frames);
  }

  /** The frames that may leave now. */
  poll(now: number): Bytes[] {
    const frames = this.#waiting.splice(0, Math.floor(this.#window) - this.#unconfirmed.length);
    this.#unconfirmed.push(...frames.map(() => now));
    return frames;
  }

  handleReceipt(now: number, frames: number): void {
    const [news, wasFull] = [frames - this.#confirmed, this.#unconfirmed.length + 1 > this.#window];
    if (news < 0 || news > this.#unconfirmed.length) throw because("out-of-order", "a receipt for what was not sent");
    this.#confirmed = frames;
    const roundTrip = now - (this.#unconfirmed.splice(0, news).pop() ?? -Infinity);
    this.#leastRoundTrip = Math.min(this.#leastRoundTrip, roundTrip);
    const step = roundTrip > this.#leastRoundTrip + TARGET_QUEUE_MS ? -0.25 : wasFull ? 0.25 : 0;
    this.#window = Math.min(Math.max(this.#window + step * news, LEAST_WINDOW), MOST_WINDOW);
  }
}

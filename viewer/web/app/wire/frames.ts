// Messages of several channels on one stream of bytes.

import { concat, Gatherer } from "./bytes";
import { because } from "./ending";
import { type Bytes, Channel } from "./messages";

const HEADER = 4;
const MAX_BODY = (16 << 10) - HEADER;
const LIMITS = new Map<number, number>([
  [Channel.link, 4 << 10],
  [Channel.control, 16 << 10],
  [Channel.screen, 512 << 10],
  [Channel.picture, 32 << 20],
  [Channel.plans, 32 << 20],
  [Channel.room, 16 << 10],
  [Channel.sound, 4 << 10],
  [Channel.clipboard, 128 << 10],
  [Channel.files, 512 << 10],
]);

export function frames(channel: number, body: Uint8Array): Bytes[] {
  return Array.from({ length: Math.ceil(body.length / MAX_BODY) || 1 }, (_, index) => {
    const part = body.subarray(index * MAX_BODY, (index + 1) * MAX_BODY);
    const isLast = (index + 1) * MAX_BODY >= body.length;
    return concat([Uint8Array.of(channel, Number(isLast), part.length >> 8, part.length), part]);
  });
}

export class Inbox {
  /** The start of a frame whose end has yet to come. */
  #rest: Uint8Array = new Uint8Array();
  readonly #partial = new Map<number, Gatherer>();

  /** `isOpen` tells which channels may be used. A frame is judged by its header. */
  constructor(private readonly isOpen: (channel: number) => boolean) {}

  /** The channel of each frame that ends in `bytes`, with its message if that ends there too. */
  *read(bytes: Uint8Array): Generator<[number, Bytes | undefined]> {
    this.#rest = this.#rest.length > 0 ? concat([this.#rest, bytes]) : bytes;
    while (this.#rest.length >= HEADER) {
      const [channel = 0, flags = 0, high = 0, low = 0] = this.#rest;
      const [limit, length] = [LIMITS.get(channel), (high << 8) | low];
      if (limit === undefined || flags > 1) throw because("malformed", `a frame of channel ${channel}, flags ${flags}`);
      if (!this.isOpen(channel)) throw because("out-of-order", `channel ${channel} is not open`);
      const partial = this.#partial.get(channel) ?? new Gatherer();
      if (partial.length + length > limit) throw because("oversized", `more than ${limit} bytes on channel ${channel}`);
      if (this.#rest.length < HEADER + length) return;
      partial.add(this.#rest.subarray(HEADER, HEADER + length));
      this.#partial.set(channel, partial);
      this.#rest = this.#rest.subarray(HEADER + length);
      yield [channel, flags === 1 ? partial.take() : undefined];
    }
  }
}

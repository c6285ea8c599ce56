// Copies on their way out and in. A newer one takes the place of one that is under way, and of two that cross, ours wins.

import { concat, Gatherer, toUtf8 } from "../wire/bytes";
import type { Bytes } from "../wire/messages";
import type { Pipe } from "../wire/pipes";

/** Its text, HTML and PNG image. */
export type Clip = [Bytes, Bytes, Bytes];

const MAX_BYTES = 64 << 20;
const CHUNK = 32 << 10;
const [MAX_HTML, MAX_PIXELS] = [2 << 20, 1 << 26];

export function textClip(text: string): Clip {
  return [toUtf8(text), new Uint8Array(), new Uint8Array()];
}

export function emptyClip(): Clip {
  return textClip("");
}

export function sizeOfClip(clip: Clip): number {
  return clip.reduce((sum, form) => sum + form.length, 0);
}

export function isEmpty(clip: Clip): boolean {
  return sizeOfClip(clip) === 0;
}

/** A browser parses the HTML and decodes the image that it is to copy. This leaves out those that would stall it. */
export function digestible([text, html, png]: Clip): Clip {
  const [header, nothing] = [new DataView(png.buffer, png.byteOffset, png.length), new Uint8Array()];
  const pixels = png.length < 24 ? Infinity : header.getUint32(16) * header.getUint32(20);
  return [text, html.length > MAX_HTML ? nothing : html, pixels > MAX_PIXELS ? nothing : png];
}

export class ClipExchange {
  #sent = 0;
  #heard = 0;
  /** Counts the copies that have stood, so that one that is being sent can tell that it has been replaced. */
  #turn = 0;
  #incoming: { sizes: [number, number, number]; bytes: Gatherer } | undefined;

  constructor(private readonly pipe: Pipe<"clipboard">) {}

  /** Whether a copy of the host's is on its way here. */
  get isReceiving(): boolean {
    return this.#incoming !== undefined;
  }

  /** For an empty clip or one that is too large, the host is told that its own is out of date. */
  async send(clip: Clip): Promise<void> {
    const turn = ++this.#turn;
    if (isEmpty(clip) || sizeOfClip(clip) > MAX_BYTES) {
      await this.pipe.send("other");
      if (isEmpty(clip)) return;
      throw new Error("It is larger than the limit of 64 MiB. Send it as a file.");
    }
    const sizes = clip.map((part) => part.length);
    const bytes = concat(clip);
    [this.#sent, this.#incoming] = [this.#sent + 1, undefined];
    await this.pipe.send({ copy: { sizes, heard: this.#heard } });
    for (let at = 0; at < bytes.length && turn === this.#turn; at += CHUNK) {
      await this.pipe.send({ data: bytes.subarray(at, at + CHUNK) });
    }
  }

  /** The host's next copy: in full; or nothing, for one of no form that is shared; or why it was not. */
  async receive(): Promise<Clip | undefined | string> {
    for (;;) {
      const { name, content } = await this.pipe.receive();
      if (name === "other" || name === "trouble") return content;
      if (name === "data") {
        this.#incoming?.bytes.add(content);
      } else {
        this.#heard++;
        if (content.heard < this.#sent) continue;
        [this.#turn, this.#incoming] = [this.#turn + 1, { sizes: content.sizes, bytes: new Gatherer() }];
      }
      if (!this.#incoming) continue;
      const {
        sizes: [text, html, png],
        bytes,
      } = this.#incoming;
      if (text + html + png > MAX_BYTES || bytes.length > text + html + png) throw this.pipe.unexpected();
      if (bytes.length < text + html + png) continue;
      const whole = bytes.take();
      this.#incoming = undefined;
      return [whole.subarray(0, text), whole.subarray(text, text + html), whole.subarray(text + html)];
    }
  }
}

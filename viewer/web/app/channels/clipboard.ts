// Sends and receives clipboard content. A newer copy replaces one in transit, and if two cross, the viewer's wins.

import { ByteBuffer, concat, toUtf8 } from "../wire/bytes";
import type { Bytes } from "../wire/messages";
import type { Pipe } from "../wire/pipes";

/** The formats of one copy. A format that is absent is empty. */
export type ClipboardContent = [text: Bytes, html: Bytes, png: Bytes];

const MAX_BYTES = 64 << 20;
const CHUNK = 32 << 10;
const MAX_HTML = 2 << 20;
const MAX_PIXELS = 1 << 26;

export function textClip(text: string): ClipboardContent {
  return [toUtf8(text), new Uint8Array(), new Uint8Array()];
}

export function emptyClip(): ClipboardContent {
  return textClip("");
}

export function sizeOfClip(clip: ClipboardContent): number {
  return clip.reduce((sum, format) => sum + format.length, 0);
}

export function isEmpty(clip: ClipboardContent): boolean {
  return sizeOfClip(clip) === 0;
}

/** A browser parses the HTML and decodes the image that it is to copy. This leaves out those that would stall it. */
export function withoutOversized([text, html, png]: ClipboardContent): ClipboardContent {
  const header = new DataView(png.buffer, png.byteOffset, png.length);
  const empty = new Uint8Array();
  const pixels = png.length < 24 ? Infinity : header.getUint32(16) * header.getUint32(20);
  return [text, html.length > MAX_HTML ? empty : html, pixels > MAX_PIXELS ? empty : png];
}

export class ClipboardExchange {
  #sent = 0;
  #heard = 0;
  /** It grows with each new copy from either end, so that a copy being sent can tell that it has been replaced. */
  #generation = 0;
  #incoming: { sizes: [number, number, number]; bytes: ByteBuffer } | undefined;

  constructor(private readonly pipe: Pipe<"clipboard">) {}

  /** Whether a copy of the host's is on its way here. */
  get isReceiving(): boolean {
    return this.#incoming !== undefined;
  }

  /** Sends a copy. If it is empty or too large, the host is told that its own clipboard is out of date. */
  async send(clip: ClipboardContent): Promise<void> {
    const generation = ++this.#generation;
    if (isEmpty(clip) || sizeOfClip(clip) > MAX_BYTES) {
      await this.pipe.send("other");
      if (isEmpty(clip)) return;
      throw new Error("It is larger than the limit of 64 MiB. Send it as a file.");
    }

    const sizes = clip.map((part) => part.length);
    const bytes = concat(clip);
    this.#sent++;
    this.#incoming = undefined;
    await this.pipe.send({ copy: { sizes, heard: this.#heard } });

    for (let offset = 0; offset < bytes.length && generation === this.#generation; offset += CHUNK) {
      await this.pipe.send({ data: bytes.subarray(offset, offset + CHUNK) });
    }
  }

  /** Returns the host's next copy; `undefined` for one in a format that is not shared; or the host's error message. */
  async receive(): Promise<ClipboardContent | undefined | string> {
    for (;;) {
      const { name, content } = await this.pipe.receive();
      if (name === "other" || name === "trouble") return content;

      if (name === "data") {
        this.#incoming?.bytes.add(content);
      } else {
        this.#heard++;
        if (content.heard < this.#sent) continue;
        this.#generation++;
        this.#incoming = { sizes: content.sizes, bytes: new ByteBuffer() };
      }

      if (!this.#incoming) continue;

      const [text, html, png] = this.#incoming.sizes;
      const { bytes } = this.#incoming;
      const total = text + html + png;
      if (total > MAX_BYTES || bytes.length > total) throw this.pipe.unexpected();
      if (bytes.length < total) continue;

      const whole = bytes.take();
      this.#incoming = undefined;
      return [whole.subarray(0, text), whole.subarray(text, text + html), whole.subarray(text + html)];
    }
  }
}

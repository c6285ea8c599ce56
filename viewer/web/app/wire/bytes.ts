// Helpers for byte arrays.

import type { Bytes } from "./messages";

export function concat(parts: readonly Uint8Array[]): Bytes {
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }

  return whole;
}

export function bigEndian(number: number): Bytes {
  return Uint8Array.of(number >>> 24, number >>> 16, number >>> 8, number);
}

export function toUtf8(text: string): Bytes {
  return new TextEncoder().encode(text);
}

export function fromUtf8(bytes: Uint8Array): string {
  return new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes);
}

/** A growable buffer. Parts are copied into it, so that many tiny ones take no more memory than their bytes. */
export class ByteBuffer {
  #buffer = new Uint8Array();
  length = 0;

  add(part: Uint8Array): void {
    if (this.length + part.length > this.#buffer.length) {
      const larger = new Uint8Array(Math.max(this.length + part.length, 2 * this.length));
      larger.set(this.#buffer.subarray(0, this.length));
      this.#buffer = larger;
    }
    this.#buffer.set(part, this.length);
    this.length += part.length;
  }

  take(): Bytes {
    const whole = this.#buffer.subarray(0, this.length);
    this.#buffer = new Uint8Array();
    this.length = 0;
    return whole;
  }
}

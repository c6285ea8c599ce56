import type { Bytes } from "./messages";

export function concat(parts: readonly Uint8Array[]): Bytes {
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  parts.reduce((at, part) => (whole.set(part, at), at + part.length), 0);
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

/** Gathers parts in one buffer, so that many tiny ones cost no more than their bytes. */
export class Gatherer {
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
    [this.#buffer, this.length] = [new Uint8Array(), 0];
    return whole;
  }
}

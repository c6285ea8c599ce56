// The sections of an update: parts of a Zstandard stream that lasts the session.

import { Decompress } from "fzstd";
import { concat } from "../wire/bytes";
import { Malformed, Reader } from "./reader";

const MAX_SECTION = 40 << 20;
const MAX_WINDOW_LOG = 23;
/** The magic number, and the flags of a stream of unknown length with no dictionary or checksum. */
const START = [0x28, 0xb5, 0x2f, 0xfd, 0];
/**
 * Blocks of nothing, three zeroes each, go between the sections. The library holds back a stream's first bytes until it
 * has 18. And unless what it is given ends within a block, it keeps that in memory for good.
 */
const [FIRST_PADDING, BEFORE, AFTER] = [new Uint8Array(19), new Uint8Array(2), new Uint8Array(1)];
/** The library shifts its whole window for each block. An honest one is short only at the end of a section. */
const [SPARE_BLOCKS, BYTES_A_BLOCK] = [16, 8 << 10];

export class Unpacker {
  #plain = new Uint8Array();
  #filled = 0;
  #length = 0;
  #hasBegun = false;
  readonly #stream = new Decompress((block) => {
    if (this.#filled + block.length > this.#length) throw new Malformed("has a section that is longer than it says");
    this.#plain.set(block, this.#filled);
    this.#filled += block.length;
  });

  /** Reads the next section, which is good until the one after it is read. */
  section(update: Reader): Reader {
    [this.#length, this.#filled] = [update.number(), 0];
    if (this.#length > MAX_SECTION) throw new Malformed("has a section that is too large");
    if (this.#length > this.#plain.length) this.#plain = new Uint8Array(this.#length);
    if (this.#length > 0) this.#unpack(update.blob());
    if (this.#filled !== this.#length) throw new Malformed("has a section that is shorter than it says");
    return new Reader(this.#plain.subarray(0, this.#length));
  }

  /** The library would set aside any window that a stream asks for, so the stream must never begin anew. */
  #unpack(packed: Uint8Array<ArrayBuffer>): void {
    const reader = new Reader(packed);
    if (
      !this.#hasBegun &&
      (START.some((byte) => byte !== reader.byte()) || reader.byte() > 8 * (MAX_WINDOW_LOG - 10))
    ) {
      throw new Malformed("has a stream of another kind");
    }
    for (let left = SPARE_BLOCKS + this.#length / BYTES_A_BLOCK; !reader.isEmpty; left--) {
      if (left <= 0) throw new Malformed("asks for too much work");
      const header = reader.byte() | (reader.byte() << 8) | (reader.byte() << 16);
      if (header & 1) throw new Malformed("ends its stream");
      reader.bytes((header & 6) === 2 ? 1 : header >> 3);
    }
    this.#stream.push(concat(this.#hasBegun ? [BEFORE, packed, AFTER] : [packed, FIRST_PADDING]));
    this.#hasBegun = true;
  }
}

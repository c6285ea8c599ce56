// Decompresses the sections of an update. Each continues a Zstandard stream that lasts for the whole session.

import { Decompress } from "fzstd";
import { concat } from "../wire/bytes";
import { Malformed, Reader } from "./reader";

const MAX_SECTION = 40 << 20;
const MAX_WINDOW_LOG = 23;
/** The magic number, and the flags of a stream of unknown length with no dictionary or checksum. */
const START = [0x28, 0xb5, 0x2f, 0xfd, 0];
/**
 * Empty blocks, of three zeroes each, are inserted between the sections. The library holds back a stream's first bytes
 * until it has 18. And unless its input ends within a block, it keeps that input in memory for good.
 */
const FIRST_PADDING = new Uint8Array(19);
const BEFORE = new Uint8Array(2);
const AFTER = new Uint8Array(1);
/**
 * Limits the number of blocks, as the library shifts its whole window for each. Only a section's last is normally
 * short.
 */
const SPARE_BLOCKS = 16;
const BYTES_PER_BLOCK = 8 << 10;

export class SectionDecompressor {
  #plain = new Uint8Array();
  #filled = 0;
  #length = 0;
  #hasBegun = false;
  readonly #stream = new Decompress((block) => {
    if (this.#filled + block.length > this.#length) throw new Malformed("has a section that is longer than it says");
    this.#plain.set(block, this.#filled);
    this.#filled += block.length;
  });

  /** Reads the next section. The result is valid until the section after it is read. */
  section(update: Reader): Reader {
    this.#length = update.number();
    this.#filled = 0;
    if (this.#length > MAX_SECTION) throw new Malformed("has a section that is too large");

    if (this.#length > this.#plain.length) this.#plain = new Uint8Array(this.#length);
    if (this.#length > 0) this.#decompress(update.blob());
    if (this.#filled !== this.#length) throw new Malformed("has a section that is shorter than it says");
    return new Reader(this.#plain.subarray(0, this.#length));
  }

  /** The library would allocate any window that a stream's header asks for, so the stream must never restart. */
  #decompress(compressed: Uint8Array<ArrayBuffer>): void {
    const reader = new Reader(compressed);
    if (
      !this.#hasBegun &&
      (START.some((byte) => byte !== reader.byte()) || reader.byte() > 8 * (MAX_WINDOW_LOG - 10))
    ) {
      throw new Malformed("has a stream of another kind");
    }

    for (let remaining = SPARE_BLOCKS + this.#length / BYTES_PER_BLOCK; !reader.isEmpty; remaining--) {
      if (remaining <= 0) throw new Malformed("asks for too much work");

      const header = reader.byte() | (reader.byte() << 8) | (reader.byte() << 16);
      if (header & 1) throw new Malformed("ends its stream");
      reader.bytes((header & 6) === 2 ? 1 : header >> 3);
    }

    this.#stream.push(concat(this.#hasBegun ? [BEFORE, compressed, AFTER] : [compressed, FIRST_PADDING]));
    this.#hasBegun = true;
  }
}

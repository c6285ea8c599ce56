// Decodes lossless text: the pixels that a context model, which both ends train alike, has mispredicted.
// `libs/codec/src/text.rs` explains the model. Colours here are 0xRRGGBB.

import { OPAQUE, type Picture } from "./picture";
import { Malformed, type Reader, type Rect } from "./reader";

/** How many rows above a pixel its prediction looks at, and how many columns to either side. */
const CONTEXT_RADIUS = 2;
const WIDE_BITS = 18;
const NEAR_BITS = 16;

function mix(hash: number, pixel: number): number {
  return Math.imul(((hash << 13) | (hash >>> 19)) ^ pixel, 0x9e3779b1);
}

/** Converts between a canvas's order of colours and the model's. */
function swapRedAndBlue(pixel: number): number {
  return ((pixel & 0xff) << 16) | (pixel & 0xff00) | ((pixel >> 16) & 0xff);
}

export class TextModel {
  /**
   * Indexed by a hash of seven neighbours, and of two. An entry is a colour, with more of the hash on top as a check.
   */
  readonly #wide = new Int32Array(1 << WIDE_BITS);
  readonly #near = new Int32Array(1 << NEAR_BITS);
  /** How many pixels are as predicted before the next miss. */
  #hits = 0;

  decode(reader: Reader, area: Rect, hasContext: boolean, picture: Picture): void {
    if (hasContext && area.y < CONTEXT_RADIUS) throw new Malformed("looks above the screen");

    const start = (y: number) => y * picture.width + area.x;

    const paddedRow = (y: number) => {
      const row = new Int32Array(area.width + 2 * CONTEXT_RADIUS);
      for (let x = 0; hasContext && x < area.width; x++) {
        row[x + CONTEXT_RADIUS] = swapRedAndBlue(picture.pixels[start(y) + x]!);
      }
      return row;
    };

    let [twoAbove, above, row] = [paddedRow(area.y - 2), paddedRow(area.y - 1), paddedRow(area.y)];
    this.#hits = reader.number();

    for (let y = area.y; y < area.y + area.height; y++) {
      this.#decodeRow(reader, twoAbove, above, row, picture.pixels.subarray(start(y), start(y) + area.width));
      [twoAbove, above, row] = [above, row, twoAbove];
    }
    if (this.#hits > 0) throw new Malformed("has more text than its rectangle");
  }

  #decodeRow(reader: Reader, twoAbove: Int32Array, above: Int32Array, row: Int32Array, out: Int32Array): void {
    const wideTable = this.#wide;
    const nearTable = this.#near;
    let hits = this.#hits;
    let left = 0;
    let farLeft = 0;
    let upLeft = 0;
    let up = above[CONTEXT_RADIUS]!;
    let upRight = above[CONTEXT_RADIUS + 1]!;

    for (let x = 0; x < out.length; x++) {
      const farRight = above[x + 2 * CONTEXT_RADIUS]!;
      const twoUp = twoAbove[x + CONTEXT_RADIUS]!;
      const isFlat =
        ((farLeft ^ left) | (upLeft ^ left) | (up ^ left) | (upRight ^ left) | (farRight ^ left) | (twoUp ^ left)) ===
        0;
      const isHit = hits > 0;
      let pixel = left;

      if (isHit) {
        hits--;
      } else {
        pixel = (reader.byte() << 16) | (reader.byte() << 8) | reader.byte();
        hits = reader.number();
      }

      if (!isFlat) {
        const wide = mix(mix(mix(mix(mix(mix(mix(1, twoUp), upLeft), up), upRight), farRight), farLeft), left);
        const near = mix(mix(1, up), left);
        const wideCheck = ((wide << WIDE_BITS) & OPAQUE) | (1 << 24);
        const nearCheck = ((near << NEAR_BITS) & OPAQUE) | (1 << 24);

        if (isHit) {
          pixel = wideTable[wide >>> (32 - WIDE_BITS)]! ^ wideCheck;
          if (pixel & OPAQUE) pixel = nearTable[near >>> (32 - NEAR_BITS)]! ^ nearCheck;
          if (pixel & OPAQUE) pixel = upLeft === left ? up : left;
        }

        wideTable[wide >>> (32 - WIDE_BITS)] = pixel | wideCheck;
        nearTable[near >>> (32 - NEAR_BITS)] = pixel | nearCheck;
      }

      row[x + CONTEXT_RADIUS] = pixel;
      out[x] = swapRedAndBlue(pixel) | OPAQUE;
      farLeft = left;
      left = pixel;
      upLeft = up;
      up = upRight;
      upRight = farRight;
    }
    this.#hits = hits;
  }
}

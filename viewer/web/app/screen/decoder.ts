// Applies updates to the viewer's copy of the screen. It trusts none of them: after an error it is of no more use.

import { type Move, Picture } from "./picture";
import { contains, Malformed, Reader, type Rect } from "./reader";
import { Unpacker } from "./sections";
import { TextModel } from "./text";

const [TEXT, PHOTO, JPEG, MOVE, KEEP, RECALL, VIDEO, TEXT_IN_CONTEXT] = [0, 1, 2, 3, 4, 5, 6, 7];
const TILE = 64;
const [MAX_SIDE, MAX_PIXELS, MAX_CARRIED, MAX_MOVES] = [16_384, 1 << 26, 3 << 23, 1 << 14];
/** How many JPEG files are decoded side by side. */
const MAX_PENDING = 32;

/** What only a browser can decode. Each gives a picture of the size of `area`; a film's is good until its next. */
export interface Lossy {
  jpeg(file: Uint8Array<ArrayBuffer>, area: Rect): Promise<Picture>;
  video(bytes: Uint8Array, area: Rect): Promise<Picture>;
}

/** What an update may still ask for, so that a few bytes cannot buy much work. */
function allowance(pixels: number): (area: Rect) => void {
  return ({ width, height }) => {
    pixels -= width * height;
    if (pixels < 0) throw new Malformed("asks for too much work");
  };
}

export class Decoder {
  picture = new Picture(0, 0);
  /** Whether the picture has exactly the pixels that the host last captured. */
  isExact = false;
  /** Whether the last update had H.264 in it. */
  hadVideo = false;
  #cache: (Picture | undefined)[] = [];
  readonly #main = new Unpacker();
  readonly #photos = new Unpacker();
  readonly #text = new TextModel();
  /** Runs of instructions that are carried out together. */
  readonly #moves: Move[] = [];
  readonly #jpegs: [Rect, Uint8Array<ArrayBuffer>][] = [];

  constructor(private readonly lossy: Lossy) {}

  /** Returns what has changed. */
  async apply(update: Uint8Array<ArrayBuffer>): Promise<Rect[]> {
    const tail = new Reader(update);
    const flags = tail.byte();
    this.hadVideo = false;
    const damage = this.#resize(tail.number(), tail.number());
    const [main, photos] = [this.#main.section(tail), this.#photos.section(tail)];
    const [picture, all] = [this.picture, this.picture.pixels.length];
    const [carry, move, cache] = [allowance(MAX_CARRIED), allowance(all), allowance(3 * all)];
    while (!main.isEmpty) {
      const [code, area] = [main.byte(), main.rect(picture.bounds)];
      if (code !== MOVE) this.#finishMoves();
      if (this.#jpegs.length >= (code === JPEG ? MAX_PENDING : 1)) await this.#finishJpegs();
      (code === MOVE ? move : code === KEEP || code === RECALL ? cache : carry)(area);
      if (code === TEXT || code === TEXT_IN_CONTEXT) this.#text.decode(main, area, code !== TEXT, picture);
      else if (code === PHOTO) picture.unpackPhoto(area, photos.bytes(3 * area.width * area.height));
      else if (code === JPEG) this.#jpegs.push([area, baseline(photos.blob(), area)]);
      else if (code === MOVE) this.#addMove({ area, right: main.signed(), down: main.signed() });
      else if (code === KEEP) this.#keep(area, main.number());
      else if (code === RECALL) this.#recall(area, main.number());
      else if (code === VIDEO) await this.#video(area, main, tail.blob(), carry);
      else throw new Malformed("has an unknown instruction");
      if (code !== KEEP) addDamage(damage, area);
    }
    this.#finishMoves();
    await this.#finishJpegs();
    if (!photos.isEmpty || !tail.isEmpty) throw new Malformed("has bytes that nothing uses");
    this.isExact = (flags & 1) === 1;
    return damage;
  }

  #resize(width: number, height: number): Rect[] {
    if (width * height === 0 || width * height > MAX_PIXELS || Math.max(width, height) > MAX_SIDE) {
      throw new Malformed(`has a size of ${width}x${height}`);
    }
    if (width === this.picture.width && height === this.picture.height) return [];
    this.picture = new Picture(width, height);
    const slots = 4 * Math.ceil(width / TILE) * Math.ceil(height / TILE);
    this.#cache = Array.from({ length: Math.min(Math.max(slots, 2048), 8192) });
    return [this.picture.bounds];
  }

  #addMove(move: Move): void {
    const source = { ...move.area, x: move.area.x - move.right, y: move.area.y - move.down };
    if (!contains(this.picture.bounds, source)) throw new Malformed("reaches off the screen");
    if (this.#moves.push(move) > MAX_MOVES) throw new Malformed("asks for too much work");
  }

  #finishMoves(): void {
    if (this.#moves.length > 0) this.picture.move(this.#moves.splice(0));
  }

  async #finishJpegs(): Promise<void> {
    const decode = async ([area, file]: [Rect, Uint8Array<ArrayBuffer>]) =>
      [area, await this.lossy.jpeg(file, area)] as const;
    for (const [area, decoded] of await Promise.all(this.#jpegs.splice(0).map(decode)))
      this.picture.copy(area, decoded);
  }

  #keep(area: Rect, slot: number): void {
    if (slot >= this.#cache.length || Math.max(area.width, area.height) > TILE) {
      throw new Malformed("keeps what does not fit the cache");
    }
    this.#cache[slot] = this.picture.crop(area);
  }

  #recall(area: Rect, slot: number): void {
    const [tile, part] = [this.#cache[slot], { ...area, x: area.x % TILE, y: area.y % TILE }];
    if (!tile || !contains(tile.bounds, part)) throw new Malformed("recalls what was not kept");
    this.picture.copy(area, tile, part.x, part.y);
  }

  async #video(area: Rect, main: Reader, bytes: Uint8Array, carry: (area: Rect) => void): Promise<void> {
    const decoded = await this.lossy.video(bytes, area);
    this.hadVideo = true;
    for (let left = main.number(); left > 0; left--) {
      const part = main.rect(area);
      carry({ ...part, width: Math.max(part.width, TILE / part.height) });
      this.picture.copy(part, decoded, part.x - area.x, part.y - area.y);
    }
  }
}

/** Lets through only a baseline file of the size of `area`: another could cost much time and memory. */
function baseline(file: Uint8Array<ArrayBuffer>, area: Rect): Uint8Array<ArrayBuffer> {
  const reader = new Reader(file);
  const word = () => (reader.byte() << 8) | reader.byte();
  let marker = word() === 0xffd8 ? word() : 0;
  for (; [0xffe0, 0xffdb, 0xffc4, 0xffdd].includes(marker); marker = word()) reader.bytes(Math.max(word() - 2, 0));
  reader.bytes(3);
  if (marker === 0xffc0 && word() === area.height && word() === area.width) return file;
  throw new Malformed("has a JPEG that is not a baseline file of its rectangle's size");
}

/** Neighbours are joined where that adds little: each rectangle is a call to the canvas. */
function addDamage(damage: Rect[], area: Rect): void {
  const last = damage.at(-1);
  if (last) {
    const [x, y] = [Math.min(last.x, area.x), Math.min(last.y, area.y)];
    const width = Math.max(last.x + last.width, area.x + area.width) - x;
    const height = Math.max(last.y + last.height, area.y + area.height) - y;
    if (damage.length >= 64 || width * height <= last.width * last.height + area.width * area.height + TILE * TILE) {
      damage.pop();
      addDamage(damage, { x, y, width, height });
      return;
    }
  }
  damage.push(area);
}

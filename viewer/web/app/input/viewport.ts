// Where the picture lies on the stage. Lengths are in the device's own pixels, so that one can match one of the host's.

import type { Point } from "../wire/messages";

const MOST_ZOOM = 4;

export class Viewport {
  picture: Point = [1, 1];
  stage: Point = [1, 1];
  /** Device pixels to a CSS pixel. */
  density = 1;
  /** The scale that the user has chosen; nothing for that which fits. */
  zoom: number | undefined;
  /** How far along each axis a picture that is larger than the stage is scrolled, from 0 to 1. */
  #scroll: Point = [0.5, 0.5];

  /** A whole number keeps text sharp, and is taken unless it would leave the picture smaller than it should be. */
  get fit(): number {
    const most = Math.min(this.stage[0] / this.picture[0], this.stage[1] / this.picture[1]);
    return Math.floor(most) >= this.natural ? Math.floor(most) : most;
  }

  /** The scale at which the host's pixels are about as large as the page's. */
  get natural(): number {
    return Math.max(Math.floor(this.density), 1);
  }

  get scale(): number {
    return this.zoom ?? this.fit;
  }

  get origin(): Point {
    return both((axis) => Math.round(this.#spare(axis) * (this.#spare(axis) < 0 ? this.#scroll[axis] : 0.5)));
  }

  /** Whether a point of the stage is on the picture. */
  contains(point: Point): boolean {
    const within = both((axis) => (point[axis] - this.origin[axis]) / (this.scale * this.picture[axis]));
    return within.every((fraction) => fraction >= 0 && fraction < 1);
  }

  /** The pixel of the picture that is nearest to a point of the stage. */
  pixelAt(point: Point): Point {
    const pixel = both((axis) => Math.floor((point[axis] - this.origin[axis]) / this.scale));
    return both((axis) => clamp(pixel[axis], 0, this.picture[axis] - 1));
  }

  /** Scrolls so that the pointer can reach every part. */
  follow(point: Point): void {
    this.#scroll = both((axis) => clamp((point[axis] / this.stage[axis] - 0.1) / 0.8, 0, 1));
  }

  /** Moves the picture as far as it goes, and returns the rest of the way. */
  pan(by: Point): Point {
    const wanted = both((axis) => this.#spare(axis) * this.#scroll[axis] + by[axis]);
    this.#moveTo(wanted);
    return both((axis) => (this.#spare(axis) < 0 ? wanted[axis] - this.#spare(axis) * this.#scroll[axis] : by[axis]));
  }

  /** What is at `centre` stays there. */
  zoomBy(factor: number, centre: Point): void {
    const [origin, before] = [this.origin, this.scale];
    const wanted = Math.min(before * factor, MOST_ZOOM * this.density);
    this.zoom = wanted > this.fit ? wanted : undefined;
    this.#moveTo(both((axis) => centre[axis] - ((centre[axis] - origin[axis]) * this.scale) / before));
  }

  #moveTo(origin: Point): void {
    this.#scroll = both((axis) => (this.#spare(axis) < 0 ? clamp(origin[axis] / this.#spare(axis), 0, 1) : 0.5));
  }

  #spare(axis: 0 | 1): number {
    return this.stage[axis] - this.picture[axis] * this.scale;
  }
}

export function both(each: (axis: 0 | 1) => number): Point {
  return [each(0), each(1)];
}

export function clamp(value: number, least: number, most: number): number {
  return Math.min(Math.max(value, least), most);
}

// The stage: the picture in its place, and the host's cursor on it.

import { both, Viewport } from "../input/viewport";
import type { CursorShape, Point } from "../wire/messages";

/** The host tells where its cursor is some time after we have moved it. */
const ECHO_MS = 1000;

export class View {
  readonly viewport = new Viewport();
  /** Where the shown monitor lies on the host's whole screen, from whose corner input and the cursor count. */
  corner: Point = [0, 0];
  /** Called after each change of the layout. */
  onArranged: () => void = () => undefined;
  #shape: CursorShape | undefined;
  #cursorAt: Point | undefined;
  #mouse = { at: -Infinity, pixel: [-1, -1] };
  /** Where on the user's screen the pointer was at its last event, anywhere on the page. */
  #pointerAt = "";

  constructor(
    readonly stage: HTMLElement,
    private canvas: HTMLCanvasElement,
    private readonly cursor: HTMLCanvasElement,
  ) {
    new ResizeObserver(() => this.#measure()).observe(stage);
    // Another monitor may have another density, and the same size.
    window.addEventListener("resize", () => this.#measure());
    for (const type of ["pointermove", "pointerdown"] as const) {
      window.addEventListener(type, (event) => (this.#pointerAt = placeOnScreen(event)));
    }
  }

  /** A browser may also report a pointer at rest, when something appears under it. */
  hasMoved(event: PointerEvent): boolean {
    return event.type === "pointermove" && placeOnScreen(event) !== this.#pointerAt;
  }

  show(canvas: HTMLCanvasElement, size: Point): void {
    if (canvas === this.canvas && size.every((it, axis) => it === this.viewport.picture[axis])) return;
    canvas.id = this.canvas.id;
    if (canvas !== this.canvas) this.canvas.replaceWith(canvas);
    [this.canvas, this.viewport.picture] = [canvas, size];
    this.#measure();
  }

  /** Leaves nothing of the host's screen on the page. */
  clear(): void {
    [this.viewport.zoom, this.#cursorAt, this.corner] = [undefined, undefined, [0, 0]];
    this.show(document.createElement("canvas"), [1, 1]);
  }

  pointOf({ clientX, clientY }: MouseEvent): Point {
    // The product can fall a hair short of the pixel that it stands for.
    return [clientX * this.viewport.density + 0.01, clientY * this.viewport.density + 0.01];
  }

  follow(point: Point): void {
    if (this.viewport.zoom === undefined) return;
    this.viewport.follow(point);
    this.arrange();
  }

  /** The host's pixel at a point of the stage. A mouse has a cursor of its own, which stands for the host's. */
  aim(point: Point, isMouse: boolean): Point {
    const within = this.viewport.pixelAt(point);
    const pixel = both((axis) => Math.min(within[axis] + this.corner[axis], 0xffff));
    if (isMouse)
      [this.#mouse, this.#cursorAt, this.cursor.hidden] = [{ at: performance.now(), pixel }, undefined, true];
    return pixel;
  }

  handleCursorAt(pixel: Point): void {
    const isEcho = performance.now() < this.#mouse.at + ECHO_MS || String(pixel) === String(this.#mouse.pixel);
    this.#cursorAt = isEcho ? undefined : pixel;
    this.#placeCursor();
  }

  handleCursorShape(shape: CursorShape): void {
    const [{ size, hot, rgba }, context] = [shape, this.cursor.getContext("2d", { willReadFrequently: true })];
    [this.#shape, [this.cursor.width, this.cursor.height]] = [shape, size];
    context?.putImageData(new ImageData(new Uint8ClampedArray(rgba), ...size), 0, 0);
    this.stage.style.cursor = `url(${this.cursor.toDataURL()}) ${hot.join(" ")}, default`;
    this.#placeCursor();
  }

  arrange(): void {
    const { origin, picture, scale } = this.viewport;
    this.#place(
      this.canvas,
      origin,
      both((axis) => picture[axis] * scale),
    );
    this.canvas.style.imageRendering = Number.isInteger(scale) ? "pixelated" : "auto";
    this.#placeCursor();
    this.onArranged();
  }

  #measure(): void {
    const { width, height } = this.stage.getBoundingClientRect();
    this.viewport.density = devicePixelRatio;
    this.viewport.stage = [Math.round(width * devicePixelRatio) || 1, Math.round(height * devicePixelRatio) || 1];
    this.arrange();
  }

  #placeCursor(): void {
    const [at, shape, { origin, scale, density, picture }] = [this.#cursorAt, this.#shape, this.viewport];
    const within = both((axis) => (at?.[axis] ?? -1) - this.corner[axis]);
    this.cursor.hidden = !shape || within.some((it, axis) => it < 0 || it >= (picture[axis] ?? 0));
    if (!shape) return;
    // It shrinks with the picture, but only so far that it can still be found.
    const zoom = Math.max(scale, 0.7 * density);
    const corner = both((axis) => origin[axis] + within[axis] * scale - shape.hot[axis] * zoom);
    this.#place(
      this.cursor,
      corner,
      both((axis) => shape.size[axis] * zoom),
    );
  }

  #place(element: HTMLElement, corner: Point, size: Point): void {
    const [left, top, width, height] = [...corner, ...size].map((it) => `${it / this.viewport.density}px`);
    Object.assign(element.style, { left, top, width, height });
  }
}

function placeOnScreen({ screenX, screenY }: MouseEvent): string {
  return `${screenX},${screenY}`;
}

// Fingers: a tap clicks, a hold clicks the right button, one finger drags, and two scroll, pan and zoom.

import type { View } from "../screen/view";
import type { Point } from "../wire/messages";
import type { Hands } from "./hands";
import { Wheel } from "./pointer";
import { both } from "./viewport";

const HOLD_MS = 550;
const DOUBLE_TAP_MS = 400;
/** In CSS pixels: how far a finger may stray in a tap, two may part without zooming, and they move for a notch. */
const [SLOP, PINCH_SLOP, NOTCH] = [10, 40, 24];

const distance = (a: Point, b: Point) => Math.hypot(a[0] - b[0], a[1] - b[1]);

export class Touch {
  readonly #fingers = new Map<number, Point>();
  readonly #wheel: Wheel;
  #gesture: "tap" | "drag" | "scroll" | "pinch" | "over" = "over";
  #start: Point = [0, 0];
  #startSpread = 0;
  #startCentre: Point = [0, 0];
  #lastTap = { at: -Infinity, point: this.#start };
  #hold: number | undefined;

  constructor(
    private readonly view: View,
    private readonly hands: Hands,
    signal: AbortSignal,
  ) {
    this.#wheel = new Wheel(hands);
    const listen = (type: `pointer${"down" | "move" | "up" | "cancel"}`, handle: (event: PointerEvent) => void) =>
      view.stage.addEventListener(type, (event) => event.pointerType === "touch" && handle(event), { signal });
    listen("pointerdown", (event) => this.#handleDown(event));
    listen("pointermove", (event) => this.#handleMove(event));
    listen("pointerup", (event) => this.#handleUp(event));
    listen("pointercancel", (event) => this.#handleUp(event));
    // Or Chromium takes a flick for a fling, and the next tap on a button for the wish to stop that.
    view.stage.addEventListener("touchmove", (event) => event.preventDefault(), { signal, passive: false });
  }

  #handleDown(event: PointerEvent): void {
    const point = this.view.pointOf(event);
    this.#fingers.set(event.pointerId, point);
    if (this.#fingers.size === 1) {
      // A finger beside the picture can only be the first of two.
      const isOnPicture = this.view.viewport.contains(point);
      this.#become(isOnPicture ? "tap" : "over");
      this.#start = point;
      if (isOnPicture) this.#hold = setTimeout(() => this.#click("right", point), HOLD_MS);
    } else {
      this.#become(this.#fingers.size === 2 ? "scroll" : "over");
      this.#startSpread = this.#pair().spread;
      this.#startCentre = this.#pair().centre;
    }
  }

  #handleMove(event: PointerEvent): void {
    if (!this.#fingers.has(event.pointerId)) return;
    const [point, before, { density }] = [this.view.pointOf(event), this.#pair(), this.view.viewport];
    this.#fingers.set(event.pointerId, point);
    if (this.#gesture === "tap" && distance(point, this.#start) > SLOP * density) {
      this.#become("drag");
      this.#aim(this.#start);
      this.hands.press("left");
    }
    if (this.#gesture === "drag") this.#aim(point);
    if (this.#gesture !== "scroll" && this.#gesture !== "pinch") return;
    const { centre, spread } = this.#pair();
    if (Math.abs(spread - this.#startSpread) > PINCH_SLOP * density) this.#gesture = "pinch";
    if (this.#gesture === "pinch" && before.spread > 0) this.view.viewport.zoomBy(spread / before.spread, centre);
    const rest = this.view.viewport.pan(both((axis) => centre[axis] - before.centre[axis]));
    this.view.arrange();
    if (this.#gesture === "scroll" && this.view.viewport.contains(this.#startCentre)) {
      this.#aim(centre);
      this.#wheel.turn(both((axis) => -rest[axis] / (NOTCH * density)));
    }
  }

  #handleUp(event: PointerEvent): void {
    this.#fingers.delete(event.pointerId);
    if (this.#gesture === "tap" && event.type === "pointerup") {
      // A finger never hits the same pixel twice, which a double click has to.
      const { at, point } = this.#lastTap;
      const isSecond =
        event.timeStamp - at < DOUBLE_TAP_MS && distance(point, this.#start) < 2 * SLOP * devicePixelRatio;
      this.#lastTap = { at: event.timeStamp, point: isSecond ? point : this.#start };
      this.#click("left", this.#lastTap.point);
    }
    this.#become("over");
  }

  #become(gesture: "tap" | "drag" | "scroll" | "over"): void {
    clearTimeout(this.#hold);
    if (this.#gesture === "drag") this.hands.release("left");
    this.#gesture = gesture;
  }

  #click(button: "left" | "right", point: Point): void {
    this.#become("over");
    this.#aim(point);
    this.hands.click(button);
  }

  #aim(point: Point): void {
    this.hands.send({ move: this.view.aim(point, false) });
  }

  #pair(): { centre: Point; spread: number } {
    const [a = this.#start, b = a] = this.#fingers.values();
    return { centre: both((axis) => (a[axis] + b[axis]) / 2), spread: distance(a, b) };
  }
}

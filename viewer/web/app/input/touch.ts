// Touch input: a tap clicks, a long press clicks the right button, one finger drags, and two scroll, pan and zoom.

import type { View } from "../screen/view";
import type { Point } from "../wire/messages";
import type { InputQueue } from "./input-queue";
import { Wheel } from "./pointer";
import { perAxis } from "./viewport";

const LONG_PRESS_MS = 550;
const DOUBLE_TAP_MS = 400;
/** How far a finger may move in a tap. This and the next two are in CSS pixels. */
const SLOP = 10;
/** How far two fingers may part before that counts as zooming. */
const PINCH_SLOP = 40;
/** How far two fingers move for one notch of the wheel. */
const NOTCH = 24;

const distance = (a: Point, b: Point) => Math.hypot(a[0] - b[0], a[1] - b[1]);

export class Touch {
  readonly #fingers = new Map<number, Point>();
  readonly #wheel: Wheel;
  #gesture: "tap" | "drag" | "scroll" | "pinch" | "over" = "over";
  #start: Point = [0, 0];
  #startSpread = 0;
  #startCentre: Point = [0, 0];
  #lastTap = { at: -Infinity, point: this.#start };
  #longPressTimer: number | undefined;

  constructor(
    private readonly view: View,
    private readonly inputQueue: InputQueue,
    signal: AbortSignal,
  ) {
    this.#wheel = new Wheel(inputQueue);
    const listen = (type: `pointer${"down" | "move" | "up" | "cancel"}`, handle: (event: PointerEvent) => void) =>
      view.container.addEventListener(type, (event) => event.pointerType === "touch" && handle(event), { signal });
    listen("pointerdown", (event) => this.#handleDown(event));
    listen("pointermove", (event) => this.#handleMove(event));
    listen("pointerup", (event) => this.#handleUp(event));
    listen("pointercancel", (event) => this.#handleUp(event));

    // Otherwise Chromium takes a flick for a fling, and uses the next tap on a button to stop that fling.
    view.container.addEventListener("touchmove", (event) => event.preventDefault(), { signal, passive: false });
  }

  #handleDown(event: PointerEvent): void {
    const point = this.view.pointOf(event);
    this.#fingers.set(event.pointerId, point);
    if (this.#fingers.size === 1) {
      // A finger outside the picture can only be the start of a two-finger gesture.
      const isOnPicture = this.view.viewport.contains(point);
      this.#setGesture(isOnPicture ? "tap" : "over");
      this.#start = point;
      if (isOnPicture) this.#longPressTimer = setTimeout(() => this.#click("right", point), LONG_PRESS_MS);
    } else {
      this.#setGesture(this.#fingers.size === 2 ? "scroll" : "over");
      this.#startSpread = this.#twoFingers().spread;
      this.#startCentre = this.#twoFingers().centre;
    }
  }

  #handleMove(event: PointerEvent): void {
    if (!this.#fingers.has(event.pointerId)) return;

    const point = this.view.pointOf(event);
    const before = this.#twoFingers();
    const { density } = this.view.viewport;
    this.#fingers.set(event.pointerId, point);

    if (this.#gesture === "tap" && distance(point, this.#start) > SLOP * density) {
      this.#setGesture("drag");
      this.#movePointer(this.#start);
      this.inputQueue.press("left");
    }

    if (this.#gesture === "drag") this.#movePointer(point);
    if (this.#gesture !== "scroll" && this.#gesture !== "pinch") return;

    const { centre, spread } = this.#twoFingers();
    if (Math.abs(spread - this.#startSpread) > PINCH_SLOP * density) this.#gesture = "pinch";
    if (this.#gesture === "pinch" && before.spread > 0) this.view.viewport.zoomBy(spread / before.spread, centre);

    const rest = this.view.viewport.pan(perAxis((axis) => centre[axis] - before.centre[axis]));
    this.view.arrange();

    if (this.#gesture === "scroll" && this.view.viewport.contains(this.#startCentre)) {
      this.#movePointer(centre);
      this.#wheel.turn(perAxis((axis) => -rest[axis] / (NOTCH * density)));
    }
  }

  #handleUp(event: PointerEvent): void {
    this.#fingers.delete(event.pointerId);
    if (this.#gesture === "tap" && event.type === "pointerup") {
      // A double click must hit the same pixel twice, which a finger never does.
      const { at, point } = this.#lastTap;
      const isSecond =
        event.timeStamp - at < DOUBLE_TAP_MS && distance(point, this.#start) < 2 * SLOP * devicePixelRatio;
      this.#lastTap = { at: event.timeStamp, point: isSecond ? point : this.#start };
      this.#click("left", this.#lastTap.point);
    }
    this.#setGesture("over");
  }

  #setGesture(gesture: "tap" | "drag" | "scroll" | "over"): void {
    clearTimeout(this.#longPressTimer);
    if (this.#gesture === "drag") this.inputQueue.release("left");
    this.#gesture = gesture;
  }

  #click(button: "left" | "right", point: Point): void {
    this.#setGesture("over");
    this.#movePointer(point);
    this.inputQueue.click(button);
  }

  #movePointer(point: Point): void {
    this.inputQueue.send({ move: this.view.toHostPixel(point, false) });
  }

  #twoFingers(): { centre: Point; spread: number } {
    const [a = this.#start, b = a] = this.#fingers.values();
    return { centre: perAxis((axis) => (a[axis] + b[axis]) / 2), spread: distance(a, b) };
  }
}

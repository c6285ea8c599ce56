// Mouse, pen and wheel.

import type { View } from "../screen/view";
import type { Button, Point } from "../wire/messages";
import type { Hands } from "./hands";
import { both, clamp } from "./viewport";

/** By their bit in an event's `buttons`. */
const BUTTONS: Button[] = ["left", "right", "middle", "back", "forward"];
/** By an event's `deltaMode`: how many pixels, lines or pages make a notch. */
const NOTCH = [100, 3, 1];

/** Adds fractions of notches up. */
export class Wheel {
  #turned: Point = [0, 0];

  constructor(private readonly hands: Hands) {}

  turn(notches: Point): void {
    const sum = both((axis) => notches[axis] + (notches[axis] * this.#turned[axis] < 0 ? 0 : this.#turned[axis]));
    const whole = both((axis) => clamp(Math.trunc(sum[axis]), -128, 127) | 0);
    this.#turned = both((axis) => sum[axis] % 1);
    if (whole.some(Boolean)) this.hands.send({ wheel: whole });
  }
}

export function followMouse(view: View, hands: Hands, signal: AbortSignal): void {
  const [{ stage }, wheel] = [view, new Wheel(hands)];
  let held = 0;
  const press = (buttons: number) => {
    BUTTONS.forEach((button, bit) => {
      if (buttons & ~held & (1 << bit)) hands.press(button);
      if (held & ~buttons & (1 << bit)) hands.release(button);
    });
    held = buttons;
  };
  const aim = (event: MouseEvent) => {
    if (hands.isPermitted) hands.send({ move: view.aim(view.pointOf(event), true) });
  };
  const handle = (event: PointerEvent) => {
    if (event.pointerType === "touch") return;
    // A press beside the picture, or a drag that began on a panel, is not the host's business.
    const isPress = event.type === "pointerdown" && view.viewport.contains(view.pointOf(event));
    if (!isPress && !held && !view.hasMoved(event)) return;
    if (isPress) stage.setPointerCapture(event.pointerId);
    view.follow(view.pointOf(event));
    aim(event);
    if (held || isPress) press(event.buttons);
  };
  const turn = (event: WheelEvent) => {
    event.preventDefault();
    if (!view.viewport.contains(view.pointOf(event))) return;
    aim(event);
    // A real wheel's notch is of another size in each browser, but always a multiple of 120 in this older measure.
    const { wheelDeltaX = 1, wheelDeltaY = 1 } = event as { wheelDeltaX?: number; wheelDeltaY?: number };
    const isNotched = wheelDeltaX % 120 === 0 && wheelDeltaY % 120 === 0 && wheelDeltaX + wheelDeltaY !== 0;
    const size = NOTCH[event.deltaMode] ?? 1;
    wheel.turn(isNotched ? [-wheelDeltaX / 120, -wheelDeltaY / 120] : [event.deltaX / size, event.deltaY / size]);
  };
  for (const type of ["pointerdown", "pointermove", "pointerup"] as const)
    stage.addEventListener(type, handle, { signal });
  stage.addEventListener("pointercancel", () => press(0), { signal });
  stage.addEventListener("wheel", turn, { signal, passive: false });
  // No menu, no going back a page, and the focus stays where the keys are taken.
  for (const type of ["contextmenu", "mousedown", "mouseup"]) {
    stage.addEventListener(type, (event) => event.preventDefault(), { signal });
  }
  window.addEventListener("blur", () => press(0), { signal });
}

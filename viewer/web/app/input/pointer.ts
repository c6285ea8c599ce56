// Mouse, pen and wheel input.

import type { View } from "../screen/view";
import type { Button, Point } from "../wire/messages";
import type { InputQueue } from "./input-queue";
import { clamp, perAxis } from "./viewport";

/** The buttons, in the order of their bits in an event's `buttons`. */
const BUTTONS: Button[] = ["left", "right", "middle", "back", "forward"];
/** By an event's `deltaMode`: how many pixels, lines or pages make a notch. */
const NOTCH = [100, 3, 1];

/** Adds up fractions of wheel notches, and sends the whole ones. */
export class Wheel {
  #turned: Point = [0, 0];

  constructor(private readonly inputQueue: InputQueue) {}

  turn(notches: Point): void {
    const sum = perAxis((axis) => notches[axis] + (notches[axis] * this.#turned[axis] < 0 ? 0 : this.#turned[axis]));
    const whole = perAxis((axis) => clamp(Math.trunc(sum[axis]), -128, 127) | 0);
    this.#turned = perAxis((axis) => sum[axis] % 1);
    if (whole.some(Boolean)) this.inputQueue.send({ wheel: whole });
  }
}

export function attachMouse(view: View, inputQueue: InputQueue, signal: AbortSignal): void {
  const { container } = view;
  const wheel = new Wheel(inputQueue);
  let held = 0;

  const setButtons = (buttons: number) => {
    for (const [bit, button] of BUTTONS.entries()) {
      if (buttons & ~held & (1 << bit)) inputQueue.press(button);
      if (held & ~buttons & (1 << bit)) inputQueue.release(button);
    }
    held = buttons;
  };

  const movePointer = (event: MouseEvent) => {
    if (inputQueue.isPermitted) inputQueue.send({ move: view.toHostPixel(view.pointOf(event), true) });
  };

  const handle = (event: PointerEvent) => {
    if (event.pointerType === "touch") return;

    // A press outside the picture, or a drag that began on a panel, is not sent to the host.
    const isPress = event.type === "pointerdown" && view.viewport.contains(view.pointOf(event));
    if (!isPress && !held && !view.hasMoved(event)) return;

    if (isPress) container.setPointerCapture(event.pointerId);
    view.follow(view.pointOf(event));
    movePointer(event);
    if (held || isPress) setButtons(event.buttons);
  };

  const turn = (event: WheelEvent) => {
    event.preventDefault();
    if (!view.viewport.contains(view.pointOf(event))) return;

    movePointer(event);
    // A real wheel's notch has a different size in each browser, but is always a multiple of 120 in this legacy field.
    const { wheelDeltaX = 1, wheelDeltaY = 1 } = event as { wheelDeltaX?: number; wheelDeltaY?: number };
    const isNotched = wheelDeltaX % 120 === 0 && wheelDeltaY % 120 === 0 && wheelDeltaX + wheelDeltaY !== 0;
    const size = NOTCH[event.deltaMode] ?? 1;
    wheel.turn(isNotched ? [-wheelDeltaX / 120, -wheelDeltaY / 120] : [event.deltaX / size, event.deltaY / size]);
  };

  for (const type of ["pointerdown", "pointermove", "pointerup"] as const) {
    container.addEventListener(type, handle, { signal });
  }

  container.addEventListener("pointercancel", () => setButtons(0), { signal });
  container.addEventListener("wheel", turn, { signal, passive: false });

  // Prevent the context menu and back navigation, and keep the focus in the keyboard's field.
  for (const type of ["contextmenu", "mousedown", "mouseup"]) {
    container.addEventListener(type, (event) => event.preventDefault(), { signal });
  }
  window.addEventListener("blur", () => setButtons(0), { signal });
}

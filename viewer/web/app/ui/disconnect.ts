// The buttons that disconnect. A finger hits one by accident, and a code works only once, so a tap has to be confirmed.

import { find, ignoreDoubleClicks, onClick } from "./dom";
import type { Frame } from "./frame";

export function offerToLeave(leave: () => void, frame: Frame, signal: AbortSignal): void {
  const question = find("div", "leave-question");
  for (const button of [find("button", "leave"), find("button", "give-up")]) {
    let pointerType = "";
    button.addEventListener("pointerdown", (event) => (pointerType = event.pointerType), { signal });
    onClick(button.id, signal, () => {
      if (pointerType === "touch" || pointerType === "pen") question.hidden = false;
      else leave();
      pointerType = "";
    });
  }
  // Each of these appears where the user has just clicked.
  ignoreDoubleClicks(question, signal);
  ignoreDoubleClicks(find("div", "veil"), signal);
  onClick("leave-confirm", signal, leave);
  onClick("stay", signal, () => {
    question.hidden = true;
    frame.keys.focus();
  });
  signal.addEventListener("abort", () => (question.hidden = true));
}

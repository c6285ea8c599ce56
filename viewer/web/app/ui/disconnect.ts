// The buttons that disconnect. A tap must be confirmed, since a finger can hit one by accident and a code works only
// once.

import { find, ignoreDoubleClicks, onClick } from "./dom";
import type { Toolbar } from "./toolbar";

export function attachDisconnectButtons(leave: () => void, toolbar: Toolbar, signal: AbortSignal): void {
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
  ignoreDoubleClicks(find("div", "overlay"), signal);
  onClick("leave-confirm", signal, leave);
  onClick("stay", signal, () => {
    question.hidden = true;
    toolbar.keys.focus();
  });
  signal.addEventListener("abort", () => (question.hidden = true));
}

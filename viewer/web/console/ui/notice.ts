// The one place where the result of an action, or its error, is shown.

import { make, shorten } from "../../app/ui/dom";
import { sentence } from "../model/format";
import { iconButton } from "./controls";

const MESSAGE_MS = 10_000;
const MAX_LENGTH = 2000;

export class Notice {
  private timer: number | undefined;

  constructor(private readonly element: HTMLElement) {}

  /** Shows a message for a few seconds. */
  showMessage(text: string): void {
    this.show("good", text);
    this.timer = setTimeout(() => this.clear(), MESSAGE_MS);
  }

  /** Shows an error until it is dismissed or replaced. */
  showError(text: string): void {
    this.show("bad", sentence(text));
  }

  clear(): void {
    clearTimeout(this.timer);
    this.element.replaceChildren();
  }

  /** Moves the notice into the topmost dialog, or back to the page. Nothing outside a modal dialog is announced. */
  relocate(): void {
    const slot = [...document.querySelectorAll("dialog[open] .notice-slot")].at(-1);
    (slot ?? document.body).append(this.element);
  }

  /** Clears an error that no longer applies, and leaves a message alone. */
  clearError(): void {
    if (this.element.querySelector(".bad")) this.clear();
  }

  private show(tone: "good" | "bad", text: string): void {
    this.clear();

    const dismiss = iconButton("close", "Dismiss", () => this.clear());
    this.element.append(
      make("div", { className: `banner ${tone}` }, make("p", {}, shorten(text, MAX_LENGTH)), dismiss),
    );
  }
}

// The chat panel.

import { Outbox } from "../channels/chat";
import { messageOf } from "../wire/ending";
import { find, make, toast } from "./dom";
import type { Frame } from "./frame";
import { Log } from "./log";

export class Chat {
  readonly outbox = new Outbox();
  readonly #field = find("input", "line");
  readonly #trouble = find("p", "chat-trouble");
  readonly #lines: Log;

  /** `signal` ends the visit. */
  constructor(
    private readonly frame: Frame,
    signal: AbortSignal,
  ) {
    this.#lines = new Log(find("ul", "lines"), "message", signal);
    find("form", "say").onsubmit = (event) => {
      event.preventDefault();
      if (this.#field.value.trim()) this.#say(this.#field.value);
    };
    this.#field.oninput = () => (this.#trouble.hidden = true);
  }

  handleLine({ from, text }: { from: string; text: string }): void {
    this.#lines.add(() => make("li", {}, make("b", {}, from), text), text.length);
    this.frame.flag("chat");
    if (!this.frame.isOpen("chat")) toast(`${from}: ${text}`);
  }

  #say(text: string): void {
    const speaker = make("b", {}, "You · not sent yet");
    const row = make("li", { className: "own unsent" }, speaker, text);
    try {
      this.outbox.say(text, () => {
        speaker.textContent = "You";
        row.classList.remove("unsent");
      });
    } catch (error) {
      this.#trouble.textContent = messageOf(error);
      this.#trouble.hidden = false;
      return;
    }
    this.#field.value = "";
    this.#lines.add(() => row, text.length);
    this.#lines.showEnd();
  }
}

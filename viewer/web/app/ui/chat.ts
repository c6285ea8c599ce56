// The chat panel.

import { ChatOutbox } from "../channels/chat";
import { messageOf } from "../wire/errors";
import { find, make, toast } from "./dom";
import { PagedList } from "./paged-list";
import type { Toolbar } from "./toolbar";

export class ChatPanel {
  readonly outbox = new ChatOutbox();
  readonly #field = find("input", "line");
  readonly #errorLine = find("p", "chat-error");
  readonly #lines: PagedList;

  /** `signal` is aborted when the session has ended for good. */
  constructor(
    private readonly toolbar: Toolbar,
    signal: AbortSignal,
  ) {
    this.#lines = new PagedList(find("ul", "lines"), "message", signal);
    find("form", "say").onsubmit = (event) => {
      event.preventDefault();
      if (this.#field.value.trim()) this.#say(this.#field.value);
    };
    this.#field.oninput = () => (this.#errorLine.hidden = true);
  }

  handleLine({ from, text }: { from: string; text: string }): void {
    this.#lines.add(() => make("li", {}, make("b", {}, from), text), text.length);
    this.toolbar.markUnread("chat");
    if (!this.toolbar.isOpen("chat")) toast(`${from}: ${text}`);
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
      this.#errorLine.textContent = messageOf(error);
      this.#errorLine.hidden = false;
      return;
    }

    this.#field.value = "";
    this.#lines.add(() => row, text.length);
    this.#lines.showEnd();
  }
}

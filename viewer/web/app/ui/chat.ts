import type { Connection } from "../wire/connection";
import { find, make, shorten, toast } from "./dom";
import type { Frame } from "./frame";
import { Log } from "./log";

export class Chat {
  readonly #lines: Log;

  constructor(
    connection: Connection,
    private readonly frame: Frame,
  ) {
    const field = find("input", "line");
    this.#lines = new Log(find("ul", "lines"), connection.signal);
    find("form", "say").onsubmit = (event) => {
      event.preventDefault();
      if (!field.value.trim() || connection.signal.aborted) return;
      connection.send("room", { say: field.value });
      this.#add("You", field.value, "own");
      field.value = "";
    };
  }

  handleLine({ from, text }: { from: string; text: string }): void {
    this.#add(shorten(from, 100), shorten(text, 4000), "");
    this.frame.flag("chat");
    if (!this.frame.isOpen("chat")) toast(`${from}: ${text}`);
  }

  #add(from: string, text: string, className: string): void {
    this.#lines.add(() => make("li", { className }, make("b", {}, from), text));
  }
}

import type { Connection } from "../wire/connection";
import { find, log, make, shorten, toast } from "./dom";
import type { Frame } from "./frame";

const MAX_LINES = 500;

export class Chat {
  constructor(
    connection: Connection,
    private readonly frame: Frame,
  ) {
    const field = find("input", "line");
    find("form", "say").onsubmit = (event) => {
      event.preventDefault();
      if (!field.value.trim() || connection.signal.aborted) return;
      connection.send("room", { say: field.value });
      add("You", field.value, "own");
      field.value = "";
    };
  }

  handleLine({ from, text }: { from: string; text: string }): void {
    add(shorten(from, 100), text, "");
    this.frame.flag("chat");
    if (!this.frame.isOpen("chat")) toast(`${from}: ${text}`);
  }
}

function add(from: string, text: string, className: string): void {
  log(find("ul", "lines"), make("li", { className }, make("b", {}, from), text), MAX_LINES);
}

// Sends input in the order in which it was made, while the host permits it.

import type { Connection } from "../wire/connection";
import type { Button, FromViewer } from "../wire/messages";

export type Input = FromViewer["input"];

export class Hands {
  isPermitted = false;
  /** What waits behind a paste, and how many pastes are under way. */
  readonly #held: Input[] = [];
  #holds = 0;

  constructor(private readonly connection: Connection) {}

  send(...inputs: Input[]): void {
    if (this.#holds > 0) this.#held.push(...inputs);
    else if (this.isPermitted) for (const input of inputs) this.connection.send("input", input);
  }

  /** Presses the keys in order, and releases them in reverse. */
  chord(...symbols: number[]): void {
    this.send(...symbols.map((it) => ({ "key-down": it })), ...symbols.reverse().map((it) => ({ "key-up": it })));
  }

  click(button: Button): void {
    this.send({ "button-down": button }, { "button-up": button });
  }

  /** Keeps all input back until `work` is over. */
  holdFor(work: Promise<unknown>): void {
    const release = () => {
      this.#holds--;
      this.send(...this.#held.splice(0));
    };
    this.#holds++;
    work.then(release, release);
  }
}

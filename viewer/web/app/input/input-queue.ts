// Sends input in the order in which it was made, while the host permits it.

import type { Connection } from "../wire/connection";
import type { Button, FromViewer } from "../wire/messages";

export type Input = FromViewer["input"];

/** Work that later input has to wait for. It may send input of its own, ahead of that. */
type Task = (send: (...inputs: Input[]) => void) => Promise<unknown>;

/** Presses the keys in order, and releases them in reverse. */
export function chordOf(...symbols: number[]): Input[] {
  return [...symbols.map((it) => ({ "key-down": it })), ...symbols.reverse().map((it) => ({ "key-up": it }))];
}

export class Hands {
  isPermitted = false;
  /** Modifiers from the key row, which hold for the next key, click or drag. */
  readonly latched = new Set<number>();
  /** Called when those have been used. */
  onUnlatched: () => void = () => undefined;
  /** Called before the right button goes down. */
  onRightButton: () => void = () => undefined;
  /** The latched modifiers that went down with a button. */
  #withButton: number[] = [];
  readonly #queue: (Input | Task)[] = [];
  #isWaiting = false;

  constructor(private readonly connection: Connection) {}

  get isWaiting(): boolean {
    return this.#isWaiting;
  }

  send(...inputs: Input[]): void {
    for (const input of inputs) this.#queue.push(input);
    this.#drain();
  }

  /** Starts `task` when all earlier input has gone, and keeps later input back until it is over. */
  inTurn(task: Task): void {
    this.#queue.push(task);
    this.#drain();
  }

  chord(...symbols: number[]): void {
    this.send(...chordOf(...symbols));
  }

  takeLatched(): number[] {
    const symbols = [...this.latched];
    this.latched.clear();
    this.onUnlatched();
    return symbols;
  }

  press(button: Button): void {
    if (button === "right" && this.isPermitted) this.onRightButton();
    const modifiers = this.takeLatched();
    this.#withButton.push(...modifiers);
    this.send(...modifiers.map((it) => ({ "key-down": it })), { "button-down": button });
  }

  release(button: Button): void {
    this.send({ "button-up": button }, ...this.#withButton.splice(0).map((it) => ({ "key-up": it })));
  }

  click(button: Button): void {
    this.press(button);
    this.release(button);
  }

  #drain(): void {
    while (!this.#isWaiting) {
      const next = this.#queue.shift();
      if (next === undefined) return;
      if (typeof next === "function") this.#await(next);
      else this.#write([next]);
    }
  }

  #await(task: Task): void {
    const goOn = () => {
      this.#isWaiting = false;
      this.#drain();
    };
    this.#isWaiting = true;
    task((...inputs) => this.#write(inputs)).then(goOn, goOn);
  }

  #write(inputs: Input[]): void {
    if (this.isPermitted) for (const input of inputs) this.connection.send("input", input);
  }
}

// Learns that the host has read what was sent before. It answers each `measure` with one `path`, in order.

import type { Connection } from "./connection";

export class Echoes {
  readonly #waiting: (() => void)[] = [];

  /** A host takes `measure` only after `watch`. */
  constructor(private readonly connection: Connection) {}

  /** If the connection ends first, `onAnswer` is never called. */
  ask(onAnswer: () => void = () => undefined): void {
    this.#waiting.push(onAnswer);
    this.connection.send("screen", "measure");
  }

  handlePath(): void {
    this.#waiting.shift()?.();
  }
}

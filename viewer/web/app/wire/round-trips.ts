// Finds out when the host has read all that was sent before. It answers each `measure` with one `path`, in order.

import type { Connection } from "./connection";

export class RoundTrips {
  readonly #waiting: (() => void)[] = [];

  /** A host accepts `measure` only after `watch`. */
  constructor(private readonly connection: Connection) {}

  /** If the connection ends first, `onAnswer` is never called. */
  request(onAnswer: () => void = () => undefined): void {
    this.#waiting.push(onAnswer);
    this.connection.send("screen", "measure");
  }

  handlePath(): void {
    this.#waiting.shift()?.();
  }
}

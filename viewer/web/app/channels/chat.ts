// Sends chat messages. One that the host has not confirmed is sent again after a reconnection.

import { toUtf8 } from "../wire/bytes";
import type { Connection } from "../wire/connection";
import type { RoundTrips } from "../wire/round-trips";

const MAX_BYTES = 4000;

interface Line {
  text: string;
  onDelivered: () => void;
}

export class ChatOutbox {
  readonly #unconfirmed = new Set<Line>();
  #link: { connection: Connection; roundTrips: RoundTrips } | undefined;

  get unconfirmed(): number {
    return this.#unconfirmed.size;
  }

  attach(connection: Connection, roundTrips: RoundTrips): void {
    this.#link = { connection, roundTrips };
    for (const line of this.#unconfirmed) this.#send(line);
  }

  /** Throws if the text is too long. */
  say(text: string, onDelivered: () => void): void {
    const bytes = toUtf8(text).length;
    if (bytes > MAX_BYTES) {
      throw new Error(
        `That is too long, and was not sent: it has ${bytes} bytes, and a message can have ${MAX_BYTES}. ` +
          "Shorten it, or send it by the clipboard or as a file.",
      );
    }

    const line = { text, onDelivered };
    this.#unconfirmed.add(line);
    this.#send(line);
  }

  #send(line: Line): void {
    this.#link?.connection.send("room", { say: line.text });
    this.#link?.roundTrips.request(() => {
      this.#unconfirmed.delete(line);
      line.onDelivered();
    });
  }
}

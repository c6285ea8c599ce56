// What listing, sending and getting files have in common: the pipe, and keeping the user informed.

import { concat } from "../wire/bytes";
import type { Bytes, FromHost, FromViewer, Note } from "../wire/messages";
import type { Pipe } from "../wire/pipes";

export interface Report {
  /** In bytes. */
  onProgress(done: number, total: number): void;
  onNote(note: Note): void;
}

export const SLASH = 0x2f;

/** Paths are bytes, as the host's names need be no text. */
export function join(names: readonly Uint8Array[]): Bytes {
  return concat(names.flatMap((name) => [Uint8Array.of(SLASH), name]).slice(1));
}

/** A text that differs for any two paths, to key a map by. */
export function keyOf(path: Uint8Array): string {
  return new TextDecoder("latin1").decode(path);
}

export class Job {
  total = 0;
  #done = 0;

  constructor(
    readonly pipe: Pipe<"files">,
    readonly report?: Report,
  ) {}

  count(bytes: number): void {
    this.report?.onProgress((this.#done += bytes), this.total);
  }

  /** If the host has stopped, the error is its last word. */
  async send(message: FromViewer["files"]): Promise<void> {
    try {
      await this.pipe.send(message);
    } catch {
      for (;;) await this.receive();
    }
  }

  /** The next message that is neither a note nor a failure. */
  async receive(): Promise<FromHost<"files">> {
    for (;;) {
      const message = await this.#next();
      if (message) return message;
    }
  }

  /** Passes on the notes that have come, at a point where nothing else may have. */
  async readNotes(): Promise<void> {
    while (this.pipe.hasMessage) if (await this.#next()) throw this.pipe.unexpected();
  }

  async #next(): Promise<FromHost<"files"> | undefined> {
    const message = await this.pipe.receive();
    if (message.name === "failed") throw new Error(message.content);
    if (message.name !== "note") return message;
    this.report?.onNote(message.content);
    return undefined;
  }
}

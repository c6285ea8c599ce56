// What listing, uploading and downloading have in common: the pipe, and progress reports.

import { concat } from "../wire/bytes";
import type { Bytes, FromHost, FromViewer, Note } from "../wire/messages";
import type { Pipe } from "../wire/pipes";

export interface Report {
  /** In bytes. */
  onProgress(done: number, total: number): void;
  onNote(note: Note): void;
}

export const SLASH = 0x2f;

/** Joins names into a path. Paths are bytes, because the host's file names need not be text. */
export function join(names: readonly Uint8Array[]): Bytes {
  return concat(names.flatMap((name) => [Uint8Array.of(SLASH), name]).slice(1));
}

/** Returns a string that is unique to a path, for use as a map key. */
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
    this.#done += bytes;
    this.report?.onProgress(this.#done, this.total);
  }

  /** Sends a message. If the host has stopped, the error is the reason that it gave. */
  async send(message: FromViewer["files"]): Promise<void> {
    try {
      await this.pipe.send(message);
    } catch {
      for (;;) await this.receive();
    }
  }

  /** Receives the next message. Notes are reported and skipped, and a failure is thrown. */
  async receive(): Promise<FromHost<"files">> {
    for (;;) {
      const message = await this.#next();
      if (message) return message;
    }
  }

  /** Reports the notes that have arrived, without waiting. Any other message is a protocol error. */
  async readNotes(): Promise<void> {
    while (this.pipe.hasMessage) {
      if (await this.#next()) throw this.pipe.unexpected();
    }
  }

  async #next(): Promise<FromHost<"files"> | undefined> {
    const message = await this.pipe.receive();
    if (message.name === "failed") throw new Error(message.content);
    if (message.name !== "note") return message;
    this.report?.onNote(message.content);
    return undefined;
  }
}

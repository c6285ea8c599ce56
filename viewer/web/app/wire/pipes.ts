// Conversations within a channel, each with flow control of its own.

import { Bell } from "./bell";
import { bigEndian, concat } from "./bytes";
import type { Connection } from "./connection";
import { because, type Ended } from "./ending";
import { type Bytes, decode, encode, type FromHost, type FromViewer } from "./messages";

type Piped = "clipboard" | "files";

const [OPEN, MESSAGE, CREDIT, CLOSE] = [0, 1, 2, 3];
const HEADER = 5;
const OVERHEAD = 64;
const WINDOW = 4 << 20;

class Closed extends Error {
  override message = "The host has stopped it.";
}

/** The connection broke, and the session may come back. */
export class Broken extends Error {
  override message = "The connection broke.";
}

export class Pipes<C extends Piped> {
  readonly #open = new Map<number, Pipe<C>>();
  #last = 0;

  constructor(
    private readonly connection: Connection,
    private readonly channel: C,
  ) {
    connection.onBytes(channel, (body) => {
      if (body.length < HEADER) throw because("malformed", "it names no pipe");
      const view = new DataView(body.buffer, body.byteOffset);
      this.#open.get(view.getUint32(1))?.handle(view.getUint8(0), body.subarray(HEADER));
    });
    connection.onEnd(() => this.closeAll());
  }

  open(): Pipe<C> {
    const number = ++this.#last;
    const pipe = new Pipe(this.connection, this.channel, number, () => this.#open.delete(number));
    this.#open.set(number, pipe);
    if (this.connection.signal.aborted) pipe.close();
    return pipe;
  }

  closeAll(): void {
    for (const pipe of this.#open.values()) pipe.close();
  }
}

export class Pipe<C extends Piped> {
  isClosed = false;
  readonly #bell = new Bell();
  readonly #arrivals: Bytes[] = [];
  #credit = WINDOW;
  /** What the host has sent and not been given back, and how much of that has been read. */
  #debt = 0;
  #read = 0;

  constructor(
    private readonly connection: Connection,
    private readonly channel: C,
    private readonly number: number,
    private readonly forget: () => void,
  ) {
    this.#signal(OPEN);
  }

  get hasMessage(): boolean {
    return this.#arrivals.length > 0;
  }

  async send(message: FromViewer[C]): Promise<void> {
    const content = encode(message);
    await this.connection.drained();
    await this.#bell.until(() => this.#credit >= content.length + OVERHEAD || this.isClosed);
    this.throwIfClosed();
    this.#credit -= content.length + OVERHEAD;
    this.#signal(MESSAGE, content);
  }

  /** What was sent before the pipe closed can still be read. A malformed message ends the session. */
  async receive(): Promise<FromHost<C>> {
    await this.#bell.until(() => this.hasMessage || this.isClosed);
    const content = this.#arrivals.shift();
    if (!content) throw this.#whyClosed();
    this.#read += content.length + OVERHEAD;
    if (this.#read >= WINDOW / 8 && !this.isClosed) {
      this.#signal(CREDIT, bigEndian(this.#read));
      [this.#debt, this.#read] = [this.#debt - this.#read, 0];
    }
    try {
      return decode(this.channel, content);
    } catch (error) {
      throw this.connection.close(error);
    }
  }

  throwIfClosed(): void {
    if (this.isClosed) throw this.#whyClosed();
  }

  /** Ends the session, because a message has come that has no place at this point. */
  unexpected(): Error {
    return this.connection.close(because("out-of-order", `in a pipe of the ${this.channel} channel`));
  }

  close(): void {
    if (!this.isClosed) this.#signal(CLOSE);
    this.handle(CLOSE, new Uint8Array());
  }

  handle(kind: number, content: Bytes): void {
    if (kind === MESSAGE) {
      this.#debt += content.length + OVERHEAD;
      this.#arrivals.push(content);
    } else if (kind === CREDIT && content.length === 4) {
      this.#credit += new DataView(content.buffer, content.byteOffset).getUint32(0);
    } else if (kind === CLOSE) {
      this.isClosed = true;
      this.forget();
    } else {
      throw because("malformed", "an unknown kind of message in a pipe");
    }
    this.#bell.ring();
    if (!this.isClosed && Math.max(this.#debt, this.#credit) > WINDOW) {
      throw because("out-of-order", "more than a pipe has credit for");
    }
  }

  #whyClosed(): Error {
    const ended = this.connection.signal.reason as Ended | undefined;
    if (!ended) return new Closed();
    return ended.isBreakdown ? new Broken() : ended;
  }

  #signal(kind: number, content: Uint8Array = new Uint8Array()): void {
    this.connection.sendBytes(this.channel, concat([Uint8Array.of(kind), bigEndian(this.number), content]));
  }
}

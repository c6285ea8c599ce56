// Notices within two seconds that a host has stopped answering, long before the connection is given up.

/** In milliseconds: how often to look, how often a quiet host is probed, and how long it may stay silent. */
export const LIVENESS_TICK_MS = 125;
const PROBE_MS = 500;
const SILENCE_MS = 1500;

/** It reads no clock: the caller passes the time, in milliseconds. */
export class Liveness {
  #heardAt: number;
  #probedAt = -Infinity;
  #tickedAt: number;
  #isSilent = false;

  constructor(now: number) {
    this.#heardAt = now;
    this.#tickedAt = now;
  }

  get isSilent(): boolean {
    return this.#isSilent;
  }

  /** Whether a host on a fast link would have answered a probe by now. */
  isLate(now: number): boolean {
    return now > this.#heardAt + PROBE_MS + LIVENESS_TICK_MS;
  }

  /** Any packet counts, even a part of a message. */
  handleHeard(now: number): void {
    this.#heardAt = now;
    this.#isSilent = false;
  }

  /** Returns whether to probe the host. */
  handleTick(now: number): boolean {
    // A page that was hidden or busy has neither probed nor listened, so that time does not count as silence.
    const absence = now - this.#tickedAt - LIVENESS_TICK_MS;
    if (absence > PROBE_MS) this.#heardAt = Math.min(this.#heardAt + absence, now);
    this.#tickedAt = now;
    this.#isSilent ||= now >= this.#heardAt + SILENCE_MS;

    const isProbeDue = now >= this.#probedAt + PROBE_MS && now >= this.#heardAt + PROBE_MS / 2;
    if (isProbeDue) this.#probedAt = now;
    return isProbeDue;
  }
}

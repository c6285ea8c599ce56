// Decides whether what is on the browser's clipboard is newer than what is on the host's. A page is not told when the
// user copies elsewhere, so this goes by the content.

import { equalBytes } from "@noble/curves/utils.js";
import { fromUtf8 } from "../wire/bytes";
import { type Clip, isEmpty } from "./clipboard";

/** Where a PNG image has its width and height. */
const PNG_SIZE = [16, 24] as const;

export class ClipSync {
  /** What the browser's clipboard had when the two were last alike, and which end that came from. */
  #last: { clip: Clip; from: "host" | "here" } | undefined;
  /** Whether the host has a copy that the browser would not take, so that its clipboard has something older. */
  #isBehind = false;
  #hasBeenAway = false;

  /** The page has lost the focus, or the user has copied something in it. */
  handleAway(): void {
    this.#hasBeenAway = true;
  }

  handleSent(clip: Clip): void {
    this.#last = { clip, from: "here" };
    this.#isBehind = this.#hasBeenAway = false;
  }

  /** The host's copy, or as much of it as is `clip`, is on the browser's clipboard. */
  handleWritten(clip: Clip): void {
    this.#last = { clip, from: "host" };
    this.#isBehind = this.#hasBeenAway = false;
  }

  /** The host has a copy that is not on the browser's clipboard. */
  handleUnwritten(): void {
    this.#isBehind = true;
    this.#hasBeenAway = false;
  }

  /** Whether the host should be sent `clip`, which the browser's clipboard has. An empty one stands for any other form. */
  isNewer(clip: Clip): boolean {
    if (this.#isBehind) return this.#hasBeenAway && !this.#isLast(clip) && !isEmpty(clip);
    if (!this.#last) return !isEmpty(clip);
    if (!this.#isLast(clip)) return true;
    // A pause at the host may have dropped our copy, and two images of one size may differ.
    return this.#hasBeenAway && !isEmpty(clip) && (this.#last.from === "here" || clip[0].length === 0);
  }

  #isLast(clip: Clip): boolean {
    if (!this.#last) return false;
    const { clip: last, from } = this.#last;
    if (from === "here") return clip.every((form, index) => equalBytes(form, last[index] ?? form));
    // A browser rewrites the line ends, the HTML and the image that it is given.
    const text = ([bytes]: Clip) => fromUtf8(bytes).replaceAll("\r\n", "\n");
    return (
      text(clip) === text(last) &&
      clip[1].length > 0 === last[1].length > 0 &&
      equalBytes(clip[2].subarray(...PNG_SIZE), last[2].subarray(...PNG_SIZE))
    );
  }
}

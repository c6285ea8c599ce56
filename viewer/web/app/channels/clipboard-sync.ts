// Decides whether what is on the browser's clipboard is newer than what is on the host's. A page is not told when the
// user copies elsewhere, so this goes by the content.

import { equalBytes } from "@noble/curves/utils.js";
import { fromUtf8 } from "../wire/bytes";
import { type ClipboardContent, isEmpty } from "./clipboard";

/** Where a PNG image has its width and height. */
const PNG_SIZE = [16, 24] as const;

export class ClipboardSync {
  /** What the browser's clipboard held when the two were last in sync, and which end that came from. */
  #last: { clip: ClipboardContent; from: "host" | "here" } | undefined;
  /** Whether the host has a copy that the browser would not take, so that its clipboard has something older. */
  #isBehind = false;
  #mayHaveCopied = false;

  /** The page has lost the focus, or the user has copied something in it. */
  handlePossibleCopy(): void {
    this.#mayHaveCopied = true;
  }

  handleSent(clip: ClipboardContent): void {
    this.#last = { clip, from: "here" };
    this.#isBehind = false;
    this.#mayHaveCopied = false;
  }

  /** The host's copy has been written to the browser's clipboard. `clip` is the part that the browser took. */
  handleWritten(clip: ClipboardContent): void {
    this.#last = { clip, from: "host" };
    this.#isBehind = false;
    this.#mayHaveCopied = false;
  }

  /** The host has a copy that is not on the browser's clipboard. */
  handleUnwritten(): void {
    this.#isBehind = true;
    this.#mayHaveCopied = false;
  }

  /** Whether to send the host `clip`, the browser's clipboard. An empty one stands for any unsupported format. */
  isNewer(clip: ClipboardContent): boolean {
    if (this.#isBehind) return this.#mayHaveCopied && !this.#isLast(clip) && !isEmpty(clip);
    if (!this.#last) return !isEmpty(clip);
    if (!this.#isLast(clip)) return true;

    // A pause at the host may have dropped our copy, and two images of one size may differ.
    return this.#mayHaveCopied && !isEmpty(clip) && (this.#last.from === "here" || clip[0].length === 0);
  }

  #isLast(clip: ClipboardContent): boolean {
    if (!this.#last) return false;

    const { clip: last, from } = this.#last;
    if (from === "here") return clip.every((format, index) => equalBytes(format, last[index] ?? format));

    // A browser rewrites the line ends, the HTML and the image that it is given.
    const text = ([bytes]: ClipboardContent) => fromUtf8(bytes).replaceAll("\r\n", "\n");
    return (
      text(clip) === text(last) &&
      clip[1].length > 0 === last[1].length > 0 &&
      equalBytes(clip[2].subarray(...PNG_SIZE), last[2].subarray(...PNG_SIZE))
    );
  }
}

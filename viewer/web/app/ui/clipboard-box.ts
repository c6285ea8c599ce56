// The clipboard panel's text box, which shows the host's last copy unless the user is writing in it.

import { type ClipboardContent, textClip } from "../channels/clipboard";
import { plural } from "../plural";
import { fromUtf8 } from "../wire/bytes";
import { find, make, startOf } from "./dom";

/** In characters. More would stall the box, so the rest is shown only on request. */
const MAX_SHOWN = 256 << 10;

export class ClipboardBox {
  readonly #field = find("textarea", "clip");
  readonly #note = find("p", "clip-note");
  /** The host's copy, while the box shows it unchanged. */
  #shown: ClipboardContent | undefined;
  /** Whether the box has text of the user's that has not been sent or copied yet. */
  #isDraft = false;

  constructor(signal: AbortSignal) {
    this.#field.addEventListener("input", () => this.#handleEdit(), { signal });
  }

  get content(): ClipboardContent {
    return this.#shown ?? textClip(this.#field.value);
  }

  /** The content has been sent or copied, so the host's next copy may take its place. */
  handleUsed(): void {
    this.#isDraft = false;
  }

  handleHostCopy(clip: ClipboardContent): void {
    if (this.#isDraft) {
      this.#showNote("The host has a newer copy.", "Show it instead", () => this.#show(clip, MAX_SHOWN));
    } else this.#show(clip, MAX_SHOWN);
  }

  #handleEdit(): void {
    const wasCut = this.#shown !== undefined && !this.#note.hidden;
    if (wasCut) this.#note.replaceChildren("The box had only the start of the host's copy. The rest is not in it.");
    if (!this.#field.value) this.#note.hidden = true;
    this.#shown = undefined;
    this.#isDraft = this.#field.value !== "";
  }

  #show(clip: ClipboardContent, limit: number): void {
    const text = fromUtf8(clip[0]);
    this.#shown = clip;
    this.#isDraft = false;
    this.#field.value = startOf(text, limit);
    this.#note.hidden = true;
    if (text.length <= limit) return;

    const share = `${limit.toLocaleString("en")} of ${plural(text.length, "character")}`;
    this.#showNote(`Only the first ${share} are shown. “Copy here” takes all.`, "Show all", () =>
      this.#show(clip, Infinity),
    );
  }

  #showNote(text: string, offer: string, onclick: () => void): void {
    this.#note.replaceChildren(`${text} `, make("button", { className: "link", onclick }, offer));
    this.#note.hidden = false;
  }
}

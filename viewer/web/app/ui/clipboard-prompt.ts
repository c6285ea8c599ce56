// Explains why the page would like the clipboard, before the browser asks the user for it.

import { find, onClick, toast } from "./dom";
import type { Frame } from "./frame";
import * as local from "./local-clipboard";

/** It covers a part of the picture, so it goes by itself. The Clipboard panel makes the same offer. */
const SHOWN_MS = 12_000;

export class ClipOffer {
  readonly #card = find("div", "clip-offer");
  /** It is made once each time that the user comes to the page, until they decline it. */
  #isDue = true;
  #isDeclined = false;

  constructor(
    private readonly frame: Frame,
    private readonly onAllowed: () => void,
    private readonly signal: AbortSignal,
  ) {
    addEventListener("blur", () => (this.#isDue = !this.#isDeclined), { signal });
    for (const id of ["clip-allow", "clip-offer-allow"]) onClick(id, signal, () => this.#ask());
    onClick("clip-offer-decline", signal, () => {
      this.#isDeclined = true;
      this.#close();
    });
    find("section", "clipboard").addEventListener("open", () => void this.#showInPanel(), { signal });
    signal.addEventListener("abort", () => (this.#card.hidden = true));
  }

  /** `purpose` begins the sentence. Returns whether the offer is on the page. */
  async make(purpose: string): Promise<boolean> {
    if (this.#isDue && (await local.permission()) === "prompt" && !this.signal.aborted) {
      this.#isDue = false;
      find("span", "clip-offer-text").textContent =
        `${purpose}, let this page use your clipboard. The browser will ask you. ` +
        "The host then gets what you have copied whenever this page has the focus.";
      this.#card.hidden = false;
      this.#hideLater();
    }
    return !this.#card.hidden;
  }

  #hideLater(): void {
    setTimeout(() => (this.#card.matches(":hover") ? this.#hideLater() : (this.#card.hidden = true)), SHOWN_MS);
  }

  #close(): void {
    this.#card.hidden = true;
    this.frame.keys.focus();
  }

  async #ask(): Promise<void> {
    this.#close();
    if (await local.askToRead()) this.onAllowed();
    else toast("The page may not use your clipboard. Paste with the keyboard, or through the Clipboard panel.");
    await this.#showInPanel();
  }

  async #showInPanel(): Promise<void> {
    find("p", "clip-permission").hidden = (await local.permission()) !== "prompt";
  }
}

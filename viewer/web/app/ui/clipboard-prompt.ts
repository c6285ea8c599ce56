// Explains why the page wants access to the clipboard, before the browser asks the user for it.

import { find, onClick, toast } from "./dom";
import * as local from "./local-clipboard";
import type { Toolbar } from "./toolbar";

/** The prompt covers a part of the picture, so it hides itself after this long. The Clipboard panel has it too. */
const SHOWN_MS = 12_000;

export class ClipboardPrompt {
  readonly #card = find("div", "clip-offer");
  /** The prompt is shown once each time that the user returns to the page, until they decline it. */
  #isDue = true;
  #isDeclined = false;

  constructor(
    private readonly toolbar: Toolbar,
    private readonly onAllowed: () => void,
    private readonly signal: AbortSignal,
  ) {
    addEventListener("blur", () => (this.#isDue = !this.#isDeclined), { signal });
    for (const id of ["clip-allow", "clip-offer-allow"]) onClick(id, signal, () => this.#request());
    onClick("clip-offer-decline", signal, () => {
      this.#isDeclined = true;
      this.#close();
    });
    find("section", "clipboard").addEventListener("open", () => void this.#showInPanel(), { signal });
    signal.addEventListener("abort", () => (this.#card.hidden = true));
  }

  /** Shows the prompt if it is due. `purpose` begins its sentence. Returns whether the prompt is on the page. */
  async show(purpose: string): Promise<boolean> {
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
    setTimeout(() => {
      if (this.#card.matches(":hover")) this.#hideLater();
      else this.#card.hidden = true;
    }, SHOWN_MS);
  }

  #close(): void {
    this.#card.hidden = true;
    this.toolbar.keys.focus();
  }

  async #request(): Promise<void> {
    this.#close();
    if (await local.askToRead()) this.onAllowed();
    else toast("The page may not use your clipboard. Paste with the keyboard, or through the Clipboard panel.");
    await this.#showInPanel();
  }

  async #showInPanel(): Promise<void> {
    find("p", "clip-permission").hidden = (await local.permission()) !== "prompt";
  }
}

// The keyboard, by way of a hidden text field, which is what input methods and phones' keyboards type into.

import { sleep } from "../wire/bell";
import type { Hands } from "./hands";
import { ALT, edits, isModifier, shortcutLetter, symbolOf, symbolOfName } from "./keys";

/** A phone's Backspace shows only by what it deletes. */
const FILLER = "        ";
const isApple = /Mac|iPhone|iPad/.test(navigator.userAgent);

export interface KeyboardHooks {
  onMenu(): void;
  /** The keys of a paste wait for what this returns. */
  onPaste(data: DataTransfer): Promise<void>;
}

export class Keyboard {
  /** A key comes up as what it went down as, whatever the modifiers have done meanwhile. */
  readonly #held = new Map<string, number>();
  /** Modifiers on the screen, which hold for the next key. */
  readonly #sticky = new Map<HTMLElement, number>();

  constructor(
    private readonly field: HTMLTextAreaElement,
    extraKeys: HTMLElement,
    private readonly hands: Hands,
    private readonly hooks: KeyboardHooks,
    private readonly isHostApple: boolean,
    signal: AbortSignal,
  ) {
    const options = { signal };
    field.addEventListener("keydown", (event) => this.#handleDown(event), options);
    field.addEventListener("keyup", (event) => this.#handleUp(event), options);
    field.addEventListener("blur", () => this.#releaseAll(), options);
    field.addEventListener("paste", (event) => this.#handlePaste(event), options);
    field.addEventListener("input", (event) => (event as InputEvent).isComposing || this.#handleText(), options);
    field.addEventListener("compositionend", () => this.#handleText(), options);
    for (const button of extraKeys.querySelectorAll("button")) {
      // The field keeps the focus, or the phone's keyboard would close.
      button.addEventListener("mousedown", (event) => event.preventDefault(), options);
      button.addEventListener("click", () => this.#handleExtra(button), options);
    }
    signal.addEventListener("abort", () => this.#releaseAll());
    field.value = FILLER;
  }

  #handleDown(event: KeyboardEvent): void {
    // Windows sends a Control before each AltGr.
    if (event.key === "AltGraph") this.#release("ControlLeft");
    const [symbol, letter] = [symbolOf(event, isApple, this.isHostApple), shortcutLetter(event)];
    // Safari ends a composition before the key that ended it arrives, and only the old code tells.
    // eslint-disable-next-line @typescript-eslint/no-deprecated
    if (symbol === undefined || event.isComposing || event.keyCode === 229) return;
    const isPaste =
      (letter === "v" && (isApple ? event.metaKey : event.ctrlKey)) || (event.key === "Insert" && event.shiftKey);
    // The browser hands over its clipboard, with no prompt, in an event that follows this one.
    if (isPaste && !event.altKey) this.hands.holdFor(sleep(0));
    else event.preventDefault();
    if (letter === "m" && event.ctrlKey && event.altKey) {
      this.hooks.onMenu();
    } else if (!event.code || (!isModifier(symbol) && (this.#sticky.size > 0 || (isApple && event.metaKey)))) {
      // No release follows these.
      this.#tap(symbol);
    } else if (!event.repeat || !isModifier(symbol)) {
      if (this.#held.get(event.code) !== symbol) this.#release(event.code);
      this.#held.set(event.code, symbol);
      this.hands.send({ "key-down": symbol });
    }
  }

  #handleUp(event: KeyboardEvent): void {
    // Or Alt would open the browser's menu.
    if (this.#held.get(event.code) === ALT) event.preventDefault();
    this.#release(event.code);
    // The system may have taken a release for a shortcut of its own.
    if (!event.ctrlKey && isModifier(this.#held.get("ControlLeft") ?? 0)) this.#release("ControlLeft");
  }

  #handlePaste(event: ClipboardEvent): void {
    event.preventDefault();
    if (event.clipboardData) this.hands.holdFor(this.hooks.onPaste(event.clipboardData));
  }

  #handleText(): void {
    for (const symbol of edits(FILLER, this.field.value)) this.#tap(symbol);
    this.field.value = FILLER;
  }

  #handleExtra(button: HTMLElement): void {
    const symbol = symbolOfName(button.dataset.key ?? "") ?? 0;
    if (!isModifier(symbol)) {
      this.#tap(symbol);
      return;
    }
    if (!this.#sticky.delete(button)) this.#sticky.set(button, symbol);
    button.setAttribute("aria-pressed", String(this.#sticky.has(button)));
  }

  #tap(symbol: number): void {
    this.hands.chord(...this.#sticky.values(), symbol);
    this.#unstick();
  }

  #unstick(): void {
    for (const button of this.#sticky.keys()) button.setAttribute("aria-pressed", "false");
    this.#sticky.clear();
  }

  #release(code: string): void {
    const symbol = this.#held.get(code);
    if (symbol !== undefined) this.hands.send({ "key-up": symbol });
    this.#held.delete(code);
  }

  #releaseAll(): void {
    for (const code of this.#held.keys()) this.#release(code);
    this.#unstick();
  }
}

// The keyboard, by way of a hidden text field, which is what input methods and phones' keyboards type into.

import { sleep } from "../wire/bell";
import { chordOf, type Hands } from "./hands";
import {
  ALT,
  CONTROL,
  edits,
  isInputMethodKey,
  isModifier,
  shortcutCharacter,
  SUPER,
  symbolOf,
  symbolOfCharacter,
  symbolOfName,
} from "./keys";

/** A phone's Backspace shows only by what it deletes. */
const FILLER = "        ";
/** A program asks for the clipboard's content after the keys that paste, and would take further keys meanwhile. */
const PASTE_MS = 400;
const isApple = /Mac|iPhone|iPad/.test(navigator.userAgent);

export interface KeyboardElements {
  field: HTMLTextAreaElement;
  /** Shows the text that an input method has yet to commit. */
  composition: HTMLElement;
  keyRow: HTMLElement;
  stage: HTMLElement;
}

export interface KeyboardHooks {
  onMenu(): void;
  onHint(text: string): void;
  /**
   * The user pastes, and `data` is valid only during this call. The function that it returns gets the host's clipboard
   * ready, and tells whether the host should paste.
   */
  onPaste(data: DataTransfer): () => Promise<boolean>;
}

interface Paste {
  prepare?: () => Promise<boolean>;
}

export class Keyboard {
  readonly #field: HTMLTextAreaElement;
  /** A key comes up as what it went down as, whatever the modifiers have done meanwhile. */
  readonly #held = new Map<string, number>();
  /** The paste whose keys have come, and whose event is about to. */
  #paste: Paste | undefined;
  #isMiddleClick = false;
  #isComposing = false;
  #isCommitting = false;

  constructor(
    private readonly elements: KeyboardElements,
    private readonly hands: Hands,
    private readonly hooks: KeyboardHooks,
    private readonly isHostApple: boolean,
    signal: AbortSignal,
  ) {
    const { field, keyRow, stage } = elements;
    const options = { signal };
    this.#field = field;
    field.addEventListener("keydown", (event) => this.#handleDown(event), options);
    field.addEventListener("keyup", (event) => this.#handleUp(event), options);
    field.addEventListener("blur", () => this.#isCommitting || this.#releaseAll(), options);
    field.addEventListener("paste", (event) => this.#handlePaste(event), options);
    field.addEventListener("input", (event) => this.#handleInput(event as InputEvent), options);
    field.addEventListener("compositionend", () => this.#handleText(), options);
    stage.addEventListener("pointerdown", () => this.#commit(), { signal, capture: true });
    stage.addEventListener("mouseup", (event) => this.#handleMouseUp(event), options);
    for (const button of keyRow.querySelectorAll("button")) {
      // The field keeps the focus, or the phone's keyboard would close.
      button.addEventListener("mousedown", (event) => event.preventDefault(), options);
      button.addEventListener("click", () => this.#handleRowKey(button), options);
    }
    hands.onUnlatched = () => this.#showLatched();
    signal.addEventListener("abort", () => this.#releaseAll());
    this.#clearField();
  }

  #handleDown(event: KeyboardEvent): void {
    // Windows sends a Control before each AltGr.
    if (event.key === "AltGraph") this.#release("ControlLeft");
    const symbol = symbolOf(event, isApple, this.isHostApple);
    const shortcut = shortcutCharacter(event);
    // Safari ends a composition before the key that ended it arrives, and only the old code tells.
    // eslint-disable-next-line @typescript-eslint/no-deprecated
    if (symbol === undefined || event.isComposing || event.keyCode === 229) return;
    const isPaste =
      (shortcut === "v" && (isApple ? event.metaKey : event.ctrlKey)) ||
      (event.key === "Insert" && event.shiftKey) ||
      event.key === "Paste";
    if (isPaste && !event.altKey) {
      if (event.repeat && this.hands.isWaiting) event.preventDefault();
      else this.#pasteBy([symbol]);
      return;
    }
    event.preventDefault();
    const isTap = this.hands.latched.size > 0 || (isApple && event.metaKey) || isInputMethodKey(symbol);
    if (shortcut === "m" && event.ctrlKey && event.altKey) {
      this.hooks.onMenu();
    } else if (!event.code || (isTap && !isModifier(symbol))) {
      // No release follows these, on some systems at least.
      this.#tap(symbol);
    } else if (!event.repeat || !isModifier(symbol)) {
      if (this.#held.get(event.code) !== symbol) this.#release(event.code);
      this.#held.set(event.code, symbol);
      this.hands.send({ "key-down": symbol });
    }
  }

  #handleUp(event: KeyboardEvent): void {
    // Windows tells only of the release of Print Screen.
    if (event.key === "PrintScreen" && !this.#held.has(event.code)) this.#tap(symbolOfName(event.key) ?? 0);
    // Or Alt would open the browser's menu.
    if (this.#held.get(event.code) === ALT) event.preventDefault();
    this.#release(event.code);
    // The system may have taken a release for a shortcut of its own.
    if (!event.ctrlKey && isModifier(this.#held.get("ControlLeft") ?? 0)) this.#release("ControlLeft");
  }

  /** On Linux, a middle click makes the browser paste too. The host gets the click, and pastes by itself. */
  #handleMouseUp({ button }: MouseEvent): void {
    this.#isMiddleClick = button === 1;
    setTimeout(() => (this.#isMiddleClick = false));
  }

  /** The browser hands over its clipboard, with no prompt, in an event that follows the keys. */
  #pasteBy(symbols: number[]): void {
    const paste: Paste = (this.#paste = {});
    const eventHasCome = sleep(0).then(() => {
      if (this.#paste === paste) this.#paste = undefined;
    });
    this.hands.inTurn(async (send) => {
      await eventHasCome;
      if (paste.prepare && !(await paste.prepare())) return;
      send(...chordOf(...symbols));
      await sleep(PASTE_MS);
    });
  }

  #handlePaste(event: ClipboardEvent): void {
    event.preventDefault();
    if (!event.clipboardData || this.#isMiddleClick) return;
    // It comes from the browser's menu, or from a phone's keyboard.
    if (!this.#paste) this.#pasteBy([this.isHostApple ? SUPER : CONTROL, symbolOfCharacter("v")]);
    if (this.#paste) this.#paste.prepare = this.hooks.onPaste(event.clipboardData);
  }

  #handleInput(event: InputEvent): void {
    if (!event.isComposing) {
      this.#handleText();
      return;
    }
    this.#isComposing = true;
    this.#showComposition(this.#field.value.trimStart());
    // A phone would keep the letter of a shortcut back as the start of a word.
    if (this.hands.latched.size > 0) setTimeout(() => this.#commit());
  }

  #handleText(): void {
    for (const symbol of edits(FILLER, this.#field.value)) this.#tap(symbol);
    this.#clearField();
  }

  #clearField(): void {
    this.#field.value = FILLER;
    this.#isComposing = false;
    this.#showComposition("");
  }

  #showComposition(text: string): void {
    this.elements.composition.textContent = text;
    this.elements.composition.hidden = !text;
  }

  /** Sends the text that is being composed, so that nothing overtakes it. An input method lets go when the focus does. */
  #commit(): void {
    if (!this.#isComposing) return;
    this.#isCommitting = true;
    this.#field.blur();
    this.#handleText();
    this.#field.focus();
    this.#isCommitting = false;
  }

  #handleRowKey(button: HTMLElement): void {
    const symbol = symbolOfButton(button);
    this.#commit();
    // A modifier that is tapped a second time is pressed alone.
    if (!isModifier(symbol) || this.hands.latched.delete(symbol)) {
      this.#tap(symbol);
      return;
    }
    this.hands.latched.add(symbol);
    this.#showLatched();
    if (symbol === SUPER) this.hooks.onHint("Tap Super again to press it alone.");
  }

  #tap(symbol: number): void {
    this.hands.chord(...this.hands.takeLatched(), symbol);
  }

  #showLatched(): void {
    for (const button of this.elements.keyRow.querySelectorAll<HTMLElement>("[aria-pressed]")) {
      button.setAttribute("aria-pressed", String(this.hands.latched.has(symbolOfButton(button))));
    }
  }

  #release(code: string): void {
    const symbol = this.#held.get(code);
    if (symbol !== undefined) this.hands.send({ "key-up": symbol });
    this.#held.delete(code);
  }

  #releaseAll(): void {
    for (const code of this.#held.keys()) this.#release(code);
    this.hands.takeLatched();
  }
}

function symbolOfButton(button: HTMLElement): number {
  return symbolOfName(button.dataset.key ?? "") ?? 0;
}

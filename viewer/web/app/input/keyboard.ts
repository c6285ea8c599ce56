// Keyboard input. It is read from a hidden text field, because input methods and phone keyboards need one to type into.

import { sleep } from "../wire/condition";
import { chordOf, type InputQueue } from "./input-queue";
import {
  ALT,
  CONTROL,
  edits,
  isInputMethodKey,
  isModifier,
  keysymOf,
  keysymOfCharacter,
  keysymOfName,
  shortcutCharacter,
  SUPER,
} from "./keys";

/** The field always holds this, because a phone's Backspace can be detected only by what it deletes. */
const FILLER = "        ";
/** How long to hold keys back after a paste. A program requests the clipboard only then, and would take them first. */
const PASTE_MS = 400;
const isApple = /Mac|iPhone|iPad/.test(navigator.userAgent);

export interface KeyboardElements {
  field: HTMLTextAreaElement;
  /** Shows the text that an input method has yet to commit. */
  composition: HTMLElement;
  keyRow: HTMLElement;
  container: HTMLElement;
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
  /** The keysym of each held key. A key is released as what it was pressed as, even if the modifiers have changed. */
  readonly #held = new Map<string, number>();
  /** The paste whose keys have been pressed, and whose `paste` event is about to come. */
  #paste: Paste | undefined;
  #isMiddleClick = false;
  #isComposing = false;
  #isCommitting = false;

  constructor(
    private readonly elements: KeyboardElements,
    private readonly inputQueue: InputQueue,
    private readonly hooks: KeyboardHooks,
    private readonly isHostApple: boolean,
    signal: AbortSignal,
  ) {
    const { field, keyRow, container } = elements;
    const options = { signal };
    this.#field = field;
    field.addEventListener("keydown", (event) => this.#handleDown(event), options);
    field.addEventListener("keyup", (event) => this.#handleUp(event), options);
    field.addEventListener(
      "blur",
      () => {
        if (!this.#isCommitting) this.#releaseAll();
      },
      options,
    );
    field.addEventListener("paste", (event) => this.#handlePaste(event), options);
    field.addEventListener("input", (event) => this.#handleInput(event as InputEvent), options);
    field.addEventListener("compositionend", () => this.#handleText(), options);
    container.addEventListener("pointerdown", () => this.#commit(), { signal, capture: true });
    container.addEventListener("mouseup", (event) => this.#handleMouseUp(event), options);

    for (const button of keyRow.querySelectorAll("button")) {
      // The field keeps the focus, or the phone's keyboard would close.
      button.addEventListener("mousedown", (event) => event.preventDefault(), options);
      button.addEventListener("click", () => this.#handleRowKey(button), options);
    }

    inputQueue.onUnlatched = () => this.#showLatched();
    signal.addEventListener("abort", () => this.#releaseAll());
    this.#clearField();
  }

  #handleDown(event: KeyboardEvent): void {
    // Windows sends a Control before each AltGr.
    if (event.key === "AltGraph") this.#release("ControlLeft");
    const symbol = keysymOf(event, isApple, this.isHostApple);
    const shortcut = shortcutCharacter(event);

    // Safari ends a composition before the key that ended it arrives, and only the legacy `keyCode` shows that.
    // eslint-disable-next-line @typescript-eslint/no-deprecated
    if (symbol === undefined || event.isComposing || event.keyCode === 229) return;

    const isPaste =
      (shortcut === "v" && (isApple ? event.metaKey : event.ctrlKey)) ||
      (event.key === "Insert" && event.shiftKey) ||
      event.key === "Paste";
    if (isPaste && !event.altKey) {
      if (event.repeat && this.inputQueue.isWaiting) event.preventDefault();
      else this.#pasteWith([symbol]);
      return;
    }

    event.preventDefault();
    const isTap = this.inputQueue.latched.size > 0 || (isApple && event.metaKey) || isInputMethodKey(symbol);
    if (shortcut === "m" && event.ctrlKey && event.altKey) {
      this.hooks.onMenu();
    } else if (!event.code || (isTap && !isModifier(symbol))) {
      // On some systems, no release event follows these.
      this.#tap(symbol);
    } else if (!event.repeat || !isModifier(symbol)) {
      if (this.#held.get(event.code) !== symbol) this.#release(event.code);
      this.#held.set(event.code, symbol);
      this.inputQueue.send({ "key-down": symbol });
    }
  }

  #handleUp(event: KeyboardEvent): void {
    // Windows reports only the release of Print Screen.
    if (event.key === "PrintScreen" && !this.#held.has(event.code)) this.#tap(keysymOfName(event.key) ?? 0);
    // Otherwise Alt would open the browser's menu.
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

  /**
   * Pastes with these keys. The browser hands over its clipboard, with no prompt, in an event that follows the keys.
   */
  #pasteWith(symbols: number[]): void {
    const paste: Paste = {};
    this.#paste = paste;

    const pasteEventHandled = sleep(0).then(() => {
      if (this.#paste === paste) this.#paste = undefined;
    });

    this.inputQueue.enqueue(async (send) => {
      await pasteEventHandled;
      if (paste.prepare && !(await paste.prepare())) return;
      send(...chordOf(...symbols));
      await sleep(PASTE_MS);
    });
  }

  #handlePaste(event: ClipboardEvent): void {
    event.preventDefault();
    if (!event.clipboardData || this.#isMiddleClick) return;
    // A paste with no keys comes from the browser's menu, or from a phone's keyboard.
    if (!this.#paste) this.#pasteWith([this.isHostApple ? SUPER : CONTROL, keysymOfCharacter("v")]);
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
    if (this.inputQueue.latched.size > 0) setTimeout(() => this.#commit());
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

  /** Sends the text that is being composed, so that nothing overtakes it. Losing the focus ends the composition. */
  #commit(): void {
    if (!this.#isComposing) return;
    this.#isCommitting = true;
    this.#field.blur();
    this.#handleText();
    this.#field.focus();
    this.#isCommitting = false;
  }

  #handleRowKey(button: HTMLElement): void {
    const symbol = keysymOfButton(button);
    this.#commit();

    // A modifier that is tapped a second time is pressed alone.
    if (!isModifier(symbol) || this.inputQueue.latched.delete(symbol)) {
      this.#tap(symbol);
      return;
    }

    this.inputQueue.latched.add(symbol);
    this.#showLatched();
    if (symbol === SUPER) this.hooks.onHint("Tap Super again to press it alone.");
  }

  #tap(symbol: number): void {
    this.inputQueue.chord(...this.inputQueue.takeLatched(), symbol);
  }

  #showLatched(): void {
    for (const button of this.elements.keyRow.querySelectorAll<HTMLElement>("[aria-pressed]")) {
      button.setAttribute("aria-pressed", String(this.inputQueue.latched.has(keysymOfButton(button))));
    }
  }

  #release(code: string): void {
    const symbol = this.#held.get(code);
    if (symbol !== undefined) this.inputQueue.send({ "key-up": symbol });
    this.#held.delete(code);
  }

  #releaseAll(): void {
    for (const code of this.#held.keys()) this.#release(code);
    this.inputQueue.takeLatched();
  }
}

function keysymOfButton(button: HTMLElement): number {
  return keysymOfName(button.dataset.key ?? "") ?? 0;
}

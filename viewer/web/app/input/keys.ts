// Translates a browser's key events into X11 keysyms.
//
// The viewer's layout decides what is typed. So keys that only choose a symbol (Caps Lock, AltGr, dead keys) are not
// sent, and the resulting symbol is.

import { COMMAND_KEYS, INPUT_METHOD_KEYS, NAMES_BY_CODE, QWERTY_MARKS } from "./keysyms";

export interface KeyStroke extends Pick<
  KeyboardEvent,
  "key" | "code" | "location" | `${"ctrl" | "alt" | "meta" | "shift"}Key`
> {
  /** The legacy key code. For a letter key of any layout, it is that of a Latin capital. */
  keyCode: number;
}

export const BACKSPACE = 0xff08;
export const RETURN = 0xff0d;
export const DELETE = 0xffff;
export const CONTROL = 0xffe3;
export const ALT = 0xffe9;
export const SUPER = 0xffeb;
const RIGHT = 2;
const NUMPAD = 3;
const LAST_LATIN = "\u024f";
const NAVIGATION_KEYS = ["Home", "ArrowLeft", "ArrowUp", "ArrowRight", "ArrowDown", "PageUp", "PageDown", "End"];
/** The keysyms of the left modifiers. The right one's keysym is one higher. */
const SIDED = new Map(Object.entries({ Shift: 0xffe1, Control: CONTROL, Meta: SUPER, OS: SUPER, Super: SUPER }));
const NAMED = new Map([
  ...Object.entries({ Alt: ALT, Backspace: BACKSPACE, Enter: RETURN, Delete: DELETE, Tab: 0xff09, Escape: 0xff1b }),
  ...Object.entries({ Insert: 0xff63, ContextMenu: 0xff67, PrintScreen: 0xff61, ScrollLock: 0xff14, Pause: 0xff13 }),
  ...NAVIGATION_KEYS.map((name, index) => [name, 0xff50 + index] as const),
  ...Object.entries(INPUT_METHOD_KEYS),
  ...Object.entries(COMMAND_KEYS),
  ...Array.from({ length: 35 }, (_, index) => [`F${index + 1}`, 0xffbe + index] as const),
]);
/** The decimal key is left to go as the character that it types, which depends on the layout. */
const KEYPAD = new Map([
  ...Object.entries({ Enter: 0xff8d, Clear: 0xff9d, Insert: 0xff9e, Delete: 0xff9f }),
  ...NAVIGATION_KEYS.map((name, index) => [name, 0xff95 + index] as const),
  ...Array.from("0123456789*+-/=", (key) => [key, 0xff80 + key.charCodeAt(0)] as const),
]);

export function keysymOfName(name: string): number | undefined {
  return SIDED.get(name) ?? NAMED.get(name);
}

export function keysymOfCharacter(character: string): number {
  const point = character.codePointAt(0) ?? 0;
  if (point < 0x20) return character === "\n" ? RETURN : 0xff00 + point;
  return point <= 0xff ? point : 0x100_0000 + point;
}

export function isModifier(symbol: number): boolean {
  return symbol >= 0xffe1 && symbol <= 0xffee;
}

export function isInputMethodKey(symbol: number): boolean {
  return Object.values(INPUT_METHOD_KEYS).includes(symbol);
}

/**
 * Returns the keysym to send, or `undefined` for a key that is not sent, such as Apple's right Option, which is AltGr.
 * The viewer's shortcut modifier (Control or Command) is mapped to the host's.
 */
export function keysymOf(stroke: KeyStroke, isApple: boolean, isHostApple: boolean): number | undefined {
  const { key, code, location } = stroke;
  if (isApple && code === "AltRight") return undefined;
  // On Linux, Shift turns Alt into Meta.
  if (key === "Meta" && code.startsWith("Alt")) return ALT;
  if (!isApple && isHostApple && key === "Control" && location !== RIGHT) return SUPER;

  const sided = isApple !== isHostApple && SIDED.get(key) === SUPER ? CONTROL : SIDED.get(key);
  if (sided !== undefined) return sided + Number(location === RIGHT);

  const named = (location === NUMPAD ? KEYPAD.get(key) : undefined) ?? NAMED.get(key);
  if (named !== undefined) return named;
  if (key === "Unidentified" || key === "") return NAMED.get(NAMES_BY_CODE.get(code) ?? code);

  const character = shortcutCharacter(stroke) ?? key;
  return Array.from(character).length === 1 ? keysymOfCharacter(character) : undefined;
}

/** Returns the character of a shortcut, in lower case. In a non-Latin layout, it is QWERTY's at that position. */
export function shortcutCharacter(stroke: KeyStroke): string | undefined {
  const { key, code, keyCode, ctrlKey, altKey, metaKey, shiftKey } = stroke;
  if (!ctrlKey && !altKey && !metaKey) return undefined;
  if (/^[a-z]$/i.test(key)) return key.toLowerCase();

  const letter = /^Key([A-Z])$/.exec(code)?.[1];
  // Hebrew and Greek have punctuation on some letter keys. With Alt, the key may be typing a character of its own.
  const isLetterKey = !altKey && keyCode === letter?.charCodeAt(0);
  if (letter && (key > LAST_LATIN || isLetterKey)) return letter.toLowerCase();
  if (key <= LAST_LATIN || !/^[\p{L}\p{M}\p{N}]+$/u.test(key)) return undefined;
  return QWERTY_MARKS.get(code)?.[Number(shiftKey)] ?? /^Digit(\d)$/.exec(code)?.[1];
}

/** Returns the keys that turn the text `before` into `after`. */
export function edits(before: string, after: string): number[] {
  const old = Array.from(before);
  const now = Array.from(after);
  let same = 0;
  while (same < old.length && old[same] === now[same]) same++;
  return [...old.slice(same).map(() => BACKSPACE), ...now.slice(same).map(keysymOfCharacter)];
}

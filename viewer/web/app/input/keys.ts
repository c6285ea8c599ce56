// From a browser's key events to what the keys mean, as X11 keysyms.
//
// The viewer's layout decides what is typed, so the keys that only choose a symbol (Caps Lock, AltGr, dead keys) stay
// here, and the symbol is sent.

import { COMMAND_KEYS, INPUT_METHOD_KEYS, NAMES_BY_CODE, QWERTY_MARKS } from "./keysyms";

export interface Stroke extends Pick<
  KeyboardEvent,
  "key" | "code" | "location" | `${"ctrl" | "alt" | "meta" | "shift"}Key`
> {
  /** The old number of a key, which for a letter key of any layout is that of a Latin capital. */
  keyCode: number;
}

export const [BACKSPACE, RETURN, DELETE, CONTROL, ALT] = [0xff08, 0xff0d, 0xffff, 0xffe3, 0xffe9];
export const SUPER = 0xffeb;
const [RIGHT, NUMPAD] = [2, 3];
const LAST_LATIN = "\u024f";
const MOVES = ["Home", "ArrowLeft", "ArrowUp", "ArrowRight", "ArrowDown", "PageUp", "PageDown", "End"];
/** The right one's keysym is the next. */
const SIDED = new Map(Object.entries({ Shift: 0xffe1, Control: CONTROL, Meta: SUPER, OS: SUPER, Super: SUPER }));
const NAMED = new Map([
  ...Object.entries({ Alt: ALT, Backspace: BACKSPACE, Enter: RETURN, Delete: DELETE, Tab: 0xff09, Escape: 0xff1b }),
  ...Object.entries({ Insert: 0xff63, ContextMenu: 0xff67, PrintScreen: 0xff61, ScrollLock: 0xff14, Pause: 0xff13 }),
  ...MOVES.map((name, index) => [name, 0xff50 + index] as const),
  ...Object.entries(INPUT_METHOD_KEYS),
  ...Object.entries(COMMAND_KEYS),
  ...Array.from({ length: 35 }, (_, index) => [`F${index + 1}`, 0xffbe + index] as const),
]);
/** The decimal key is left to go as the character that it types, which depends on the layout. */
const KEYPAD = new Map([
  ...Object.entries({ Enter: 0xff8d, Clear: 0xff9d, Insert: 0xff9e, Delete: 0xff9f }),
  ...MOVES.map((name, index) => [name, 0xff95 + index] as const),
  ...Array.from("0123456789*+-/=", (key) => [key, 0xff80 + key.charCodeAt(0)] as const),
]);

export function symbolOfName(name: string): number | undefined {
  return SIDED.get(name) ?? NAMED.get(name);
}

export function symbolOfCharacter(character: string): number {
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
 * Nothing for a key that stays here, such as Apple's right Option, which is AltGr. The key with which the user makes
 * shortcuts becomes the one with which the host does.
 */
export function symbolOf(stroke: Stroke, isApple: boolean, isHostApple: boolean): number | undefined {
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
  return Array.from(character).length === 1 ? symbolOfCharacter(character) : undefined;
}

/** The character of a shortcut, with a letter in lower case. In a layout that is not Latin, it is QWERTY's at that place. */
export function shortcutCharacter(stroke: Stroke): string | undefined {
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

/** The keys that turn the text `before` into `after`. */
export function edits(before: string, after: string): number[] {
  const [old, now] = [Array.from(before), Array.from(after)];
  let same = 0;
  while (same < old.length && old[same] === now[same]) same++;
  return [...old.slice(same).map(() => BACKSPACE), ...now.slice(same).map(symbolOfCharacter)];
}

// From a browser's key events to what the keys mean, as X11 keysyms.
//
// The viewer's layout decides what is typed, so the keys that only choose a symbol (Caps Lock, AltGr, dead keys) stay
// here, and the symbol is sent.

export type Stroke = Pick<KeyboardEvent, "key" | "code" | "location" | "ctrlKey" | "altKey" | "metaKey">;

export const [BACKSPACE, RETURN, DELETE, CONTROL, ALT] = [0xff08, 0xff0d, 0xffff, 0xffe3, 0xffe9];
const SUPER = 0xffeb;
const [RIGHT, NUMPAD] = [2, 3];
const LAST_LATIN = "\u024f";
const MOVES = ["Home", "ArrowLeft", "ArrowUp", "ArrowRight", "ArrowDown", "PageUp", "PageDown", "End"];
/** The right one's keysym is the next. */
const SIDED = new Map(Object.entries({ Shift: 0xffe1, Control: CONTROL, Meta: SUPER, OS: SUPER, Super: SUPER }));
const NAMED = new Map([
  ...Object.entries({ Alt: ALT, Backspace: BACKSPACE, Enter: RETURN, Delete: DELETE, Tab: 0xff09, Escape: 0xff1b }),
  ...Object.entries({ Insert: 0xff63, ContextMenu: 0xff67, PrintScreen: 0xff61, ScrollLock: 0xff14, Pause: 0xff13 }),
  ...MOVES.map((name, index) => [name, 0xff50 + index] as const),
  ...Array.from({ length: 24 }, (_, index) => [`F${index + 1}`, 0xffbe + index] as const),
]);
/** The decimal key is left to go as the character that it types, which depends on the layout. */
const KEYPAD = new Map([
  ...Object.entries({ Enter: 0xff8d, Insert: 0xff9e, Delete: 0xff9f }),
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
  if (named !== undefined || Array.from(key).length !== 1) return named;
  return symbolOfCharacter(shortcutLetter(stroke) ?? key);
}

/** The letter of a shortcut, in lower case. In a layout that is not Latin, it is the one at that place in QWERTY. */
export function shortcutLetter({ key, code, ctrlKey, altKey, metaKey }: Stroke): string | undefined {
  if (!ctrlKey && !altKey && !metaKey) return undefined;
  const letter = /^[a-z]$/i.exec(key)?.[0] ?? (key > LAST_LATIN ? /^Key([A-Z])$/.exec(code)?.[1] : undefined);
  return letter?.toLowerCase();
}

/** The keys that turn the text `before` into `after`. */
export function edits(before: string, after: string): number[] {
  const [old, now] = [Array.from(before), Array.from(after)];
  let same = 0;
  while (same < old.length && old[same] === now[same]) same++;
  return [...old.slice(same).map(() => BACKSPACE), ...now.slice(same).map(symbolOfCharacter)];
}

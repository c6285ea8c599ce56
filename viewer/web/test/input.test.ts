// Tests of key translation, the viewport and the input queue.

import { deepEqual } from "node:assert/strict";
import { test } from "node:test";
import { InputQueue } from "../app/input/input-queue";
import { ALT, BACKSPACE, CONTROL, edits, type KeyStroke, keysymOf, RETURN } from "../app/input/keys";
import { Viewport } from "../app/input/viewport";
import { sleep } from "../app/wire/condition";
import { MockHost } from "./mock-host";

function symbol(
  key: string,
  code: string,
  more: Partial<KeyStroke> = {},
  isApple = false,
  isHostApple = false,
): number | undefined {
  return keysymOf(
    { key, code, location: 0, ctrlKey: false, altKey: false, metaKey: false, shiftKey: false, keyCode: 0, ...more },
    isApple,
    isHostApple,
  );
}

test("a key is sent as what it means in the viewer's layout", () => {
  deepEqual([symbol("é", "Digit2"), symbol("с", "KeyC"), symbol("😀", "")], [0xe9, 0x1000441, 0x101f600]);
  deepEqual([symbol("7", "Numpad7", { location: 3 }), symbol("F12", "F12")], [0xffb7, 0xffc9]);
  deepEqual([symbol("Shift", "ShiftRight", { location: 2 }), symbol("Meta", "AltLeft")], [0xffe2, ALT]);
  for (const key of ["Dead", "CapsLock", "AltGraph"]) deepEqual(symbol(key, key), undefined);
});

test("shortcuts work in a Russian layout and on a Mac", () => {
  deepEqual([symbol("с", "KeyC", { ctrlKey: true }), symbol("Meta", "MetaLeft", {}, true)], [0x63, CONTROL]);
});

test("a phone's correction becomes keys", () => {
  deepEqual(edits("teh😀", "the\n"), [BACKSPACE, BACKSPACE, BACKSPACE, 0x68, 0x65, RETURN]);
});

test("a picture is scaled by a whole number where one fits, and a zoom keeps its centre", () => {
  const viewport = Object.assign(new Viewport(), { picture: [400, 300], container: [1000, 700] });
  deepEqual([viewport.scale, viewport.origin, viewport.pixelAt([103, 9999])], [2, [100, 50], [1, 299]]);
  viewport.zoomBy(2, [300, 250]);
  deepEqual([viewport.scale, viewport.pixelAt([300, 250])], [4, [100, 100]]);
  viewport.zoomBy(0.01, [0, 0]);
  deepEqual(Object.assign(viewport, { container: [200, 700] }).scale, 0.5);
});

test("Ctrl and Command are exchanged only between a Mac and another system", () => {
  const sent = (isApple: boolean, isHostApple: boolean) => [
    symbol("Control", "ControlLeft", { location: 1 }, isApple, isHostApple),
    symbol("Control", "ControlRight", { location: 2 }, isApple, isHostApple),
    symbol("Meta", "MetaLeft", { location: 1 }, isApple, isHostApple),
  ];
  deepEqual(sent(false, false), [0xffe3, 0xffe4, 0xffeb]);
  deepEqual(sent(true, true), [0xffe3, 0xffe4, 0xffeb]);
  deepEqual(sent(true, false), [0xffe3, 0xffe4, 0xffe3]);
  deepEqual(sent(false, true), [0xffeb, 0xffe4, 0xffe3]);
});

test("the keys of input methods, players and browsers are sent", () => {
  const names = "HangulMode HanjaMode Convert NonConvert KanaMode HiraganaKatakana ZenkakuHankaku F30 Help Undo";
  deepEqual(
    names.split(" ").map((name) => symbol(name, name)),
    [0xff31, 0xff34, 0xff23, 0xff22, 0xff2d, 0xff27, 0xff2a, 0xffdb, 0xff6a, 0xff65],
  );
  deepEqual(
    ["MediaPlayPause", "MediaTrackNext", "BrowserBack", "BrowserForward"].map((name) => symbol(name, name)),
    [0x1008ff14, 0x1008ff17, 0x1008ff26, 0x1008ff27],
  );
  deepEqual([symbol("Unidentified", "Lang1"), symbol("Clear", "Numpad5", { location: 3 })], [0xff31, 0xff9d]);
});

test("every key makes its shortcut in a layout that is not Latin, and a Latin one keeps its own", () => {
  const withControl = (key: string, code: string, keyCode: number, shiftKey = false) =>
    String.fromCodePoint(symbol(key, code, { ctrlKey: true, keyCode, shiftKey }) ?? 0);
  deepEqual([withControl("х", "BracketLeft", 219), withControl("Х", "BracketLeft", 219, true)], ["[", "{"]);
  deepEqual(
    [withControl("'", "KeyW", 87), withControl("لا", "KeyB", 66), withControl("ภ", "Digit4", 52)],
    ["w", "b", "4"],
  );
  deepEqual(
    [withControl(",", "KeyM", 188), withControl("ü", "BracketLeft", 186), withControl("A", "KeyQ", 65)],
    [",", "ü", "a"],
  );
});

test("a point beside the picture is not on it", () => {
  const viewport = Object.assign(new Viewport(), { picture: [400, 300], container: [1000, 700] });
  deepEqual([viewport.contains([100, 50]), viewport.contains([899, 649])], [true, true]);
  deepEqual(
    [viewport.contains([99, 300]), viewport.contains([900, 300]), viewport.contains([300, 650])],
    [false, false, false],
  );
});

test("input waits for a paste to be over, and a latched modifier holds for one click", async () => {
  const host = new MockHost();
  const inputQueue = Object.assign(new InputQueue(host.connection), { isPermitted: true });
  let endPaste = (): void => undefined;
  inputQueue.enqueue((send) => {
    send({ "key-down": 1 });
    return new Promise<void>((resolve) => (endPaste = resolve));
  });
  inputQueue.latched.add(CONTROL);
  inputQueue.click("left");
  inputQueue.click("left");

  const duringPaste = host.messages("input");
  endPaste();
  await sleep(0);
  host.end();

  const click = [{ "button-down": "left" }, { "button-up": "left" }];
  deepEqual(duringPaste, [{ "key-down": 1 }]);
  deepEqual(host.messages("input").slice(1), [{ "key-down": CONTROL }, ...click, { "key-up": CONTROL }, ...click]);
});

import { deepEqual } from "node:assert/strict";
import { test } from "node:test";
import { ALT, BACKSPACE, CONTROL, edits, RETURN, type Stroke, symbolOf } from "../app/input/keys";
import { Viewport } from "../app/input/viewport";

function symbol(
  key: string,
  code: string,
  more: Partial<Stroke> = {},
  isApple = false,
  isHostApple = false,
): number | undefined {
  return symbolOf(
    { key, code, location: 0, ctrlKey: false, altKey: false, metaKey: false, ...more },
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
  const viewport = Object.assign(new Viewport(), { picture: [400, 300], stage: [1000, 700] });
  deepEqual([viewport.scale, viewport.origin, viewport.pixelAt([103, 9999])], [2, [100, 50], [1, 299]]);
  viewport.zoomBy(2, [300, 250]);
  deepEqual([viewport.scale, viewport.pixelAt([300, 250])], [4, [100, 100]]);
  viewport.zoomBy(0.01, [0, 0]);
  deepEqual(Object.assign(viewport, { stage: [200, 700] }).scale, 0.5);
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

// Buttons and form fields.

import { make } from "../../app/ui/dom";
import { icon, type IconName } from "./icons";
import type { Child } from "./patch";

const COPIED_MS = 2000;

type ButtonProperties = Partial<HTMLButtonElement>;
type InputProperties = Partial<HTMLInputElement>;

export function button(label: Child, onclick: () => unknown, properties: ButtonProperties = {}): HTMLButtonElement {
  return make("button", { type: "button", onclick: () => void onclick(), ...properties }, label);
}

export function iconButton(name: IconName, label: string, onclick: () => unknown): HTMLButtonElement {
  return button(icon(name), onclick, { className: `icon ${name}`, ariaLabel: label, title: label });
}

export function textInput(id: string, properties: InputProperties = {}): HTMLInputElement {
  return make("input", { id, type: "text", autocomplete: "off", spellcheck: false, ...properties });
}

/** Returns the trimmed text of a field, or null if it is empty. */
export function optionalText(input: HTMLInputElement): string | null {
  const text = input.value.trim();
  return text === "" ? null : text;
}

/** Puts a label above a control, and a hint below it. The control must have an ID. */
export function field(label: string, control: HTMLElement, hint?: string): HTMLElement {
  const element = make("div", { className: "field" }, make("label", { htmlFor: control.id }, label), control);
  if (hint) {
    const id = `${control.id}-hint`;
    control.setAttribute("aria-describedby", id);
    element.append(make("p", { id, className: "hint" }, hint));
  }
  return element;
}

export function fieldRow(...fields: HTMLElement[]): HTMLElement {
  return make("div", { className: "field-row" }, ...fields);
}

export function checkField(label: string, input: HTMLInputElement): HTMLElement {
  return make("label", { className: "check" }, input, label);
}

export function searchBox(input: HTMLInputElement, label: string, oninput: () => void): HTMLElement {
  input.type = "search";
  input.ariaLabel = label;
  input.ariaKeyShortcuts = "/";
  input.oninput = oninput;
  return make("div", { className: "search" }, icon("search"), input, make("kbd", { ariaHidden: "true" }, "/"));
}

/** Shows a text beside a button that copies it. If the browser refuses to copy, the text is left selected. */
export function copyBox(id: string, label: string, text: string): HTMLElement {
  const output = make("output", { id, ariaLabel: label }, text);
  const copy = async (): Promise<void> => {
    try {
      await navigator.clipboard.writeText(text);
      copyButton.textContent = "Copied";
    } catch {
      getSelection()?.selectAllChildren(output);
      copyButton.textContent = "Press Ctrl+C";
    }
    setTimeout(() => (copyButton.textContent = "Copy"), COPIED_MS);
  };
  const copyButton = button("Copy", copy, { title: `Copy: ${label}`, ariaLive: "polite" });
  return make("div", { className: "copy" }, output, copyButton);
}

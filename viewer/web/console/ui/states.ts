// Headings, banners, and what a view shows when it has no rows.

import { make, shorten } from "../../app/ui/dom";
import { sentence } from "../model/format";
import { button } from "./controls";
import { icon, type IconName } from "./icons";
import type { Tone } from "./labels";

export function heading(tag: "h1" | "h2", title: string, summary: string, ...actions: HTMLElement[]): HTMLElement {
  return make(
    "header",
    { className: "heading" },
    make("div", {}, make(tag, {}, title), make("p", { className: "faint" }, summary)),
    make("div", { className: "actions" }, ...actions),
  );
}

export function banner(tone: Tone, text: string, ...actions: HTMLElement[]): HTMLElement {
  const role = tone === "bad" ? "alert" : "status";
  const symbol = icon(tone === "info" ? "log" : "warning");
  return make("div", { className: `banner ${tone}`, role }, symbol, make("p", {}, shorten(text)), ...actions);
}

export function emptyState(symbol: IconName, title: string, text: string, ...actions: HTMLElement[]): HTMLElement {
  return make("div", { className: "card empty" }, icon(symbol), make("h2", {}, title), make("p", {}, text), ...actions);
}

export function noMatches(nouns: string, clear: () => void): HTMLElement {
  return emptyState("search", `No ${nouns} match`, "Try other words, or clear the filters.", button("Clear", clear));
}

export function loadFailure(title: string, error: Error, retry: () => unknown): HTMLElement {
  const state = emptyState("warning", title, sentence(error.message), button("Try again", retry));
  state.role = "alert";
  return state;
}

export function loading(text: string): HTMLElement {
  return make("div", { className: "card empty", role: "status" }, make("span", { className: "spinner" }), text);
}

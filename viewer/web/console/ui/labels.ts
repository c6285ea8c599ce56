// Small pieces of text: badges, tags, names and times.

import { make, shorten } from "../../app/ui/dom";
import { formatCount, formatLocal, formatRelative } from "../model/format";
import type { Child } from "./patch";

const MAX_CHIPS = 12;

export type Tone = "good" | "warn" | "bad" | "info" | "plain";

export function badge(tone: Tone, text: string): HTMLElement {
  return make("span", { className: `badge ${tone}` }, text);
}

export function chips(texts: string[]): HTMLElement {
  const shown = texts.slice(0, MAX_CHIPS).map((text) => make("span", { className: "chip" }, shorten(text, 64)));
  const list = make("span", { className: "chips" }, ...shown);

  const rest = texts.slice(MAX_CHIPS);
  if (rest.length > 0)
    list.append(make("span", { className: "chip", title: rest.join(", ") }, `+${formatCount(rest.length)}`));
  return list;
}

/** Shows the hosts that some tags select. `whenEmpty` says what it means to have no tags. */
export function tagChips(tags: string[], whenEmpty: string): HTMLElement {
  if (tags.includes("*")) return badge("info", "Every host");
  return tags.length > 0 ? chips(tags) : faint(whenEmpty);
}

export function faint(text: Child): HTMLElement {
  return make("span", { className: "faint" }, text);
}

/** Shows a value above a less important one. */
export function twoLines(first: Child, second: Child | null): HTMLElement {
  const lines = make("div", { className: "lines" }, make("div", {}, first));
  if (second) lines.append(make("div", { className: "hint" }, second));
  return lines;
}

export function nameText(name: string): HTMLElement {
  return make("strong", {}, shorten(name, 120));
}

export function relativeTime(time: string): HTMLElement {
  return make("time", { dateTime: time, title: formatLocal(time) }, formatRelative(time, Date.now()));
}

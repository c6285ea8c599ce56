// Small DOM helpers. What a host or a user wrote is only ever inserted as text, never as HTML.

import { plural } from "../plural";

/** In characters. A longer text would stall the page, and is offered as a file. */
const MAX_EXPANDED = 256 << 10;

type Tags = HTMLElementTagNameMap;

const ICONS = {
  file: "M6 3h8l5 5v13H6zM14 3v5h5",
  folder: "M3 5h6l2 3h10v11H3z",
  download: "M12 4v11m-5-4 5 5 5-5M5 20h14",
};

export function find<Tag extends keyof Tags>(tag: Tag, id: string): Tags[Tag] {
  const element = document.querySelector<Tags[Tag]>(`${tag}#${id}`);
  if (!element) throw new Error(`the page has no ${tag} named ${id}`);
  return element;
}

export function make<Tag extends keyof Tags>(
  tag: Tag,
  properties: Partial<Tags[Tag]>,
  ...children: (Node | string)[]
): Tags[Tag] {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

export function icon(name: keyof typeof ICONS): SVGElement {
  const namespace = "http://www.w3.org/2000/svg";
  const svg = document.createElementNS(namespace, "svg");
  svg.setAttribute("viewBox", "0 0 24 24");
  svg.appendChild(document.createElementNS(namespace, "path")).setAttribute("d", ICONS[name]);
  return svg;
}

export function onClick(id: string, signal: AbortSignal, handle: () => unknown): void {
  find("button", id).addEventListener("click", handle, { signal });
}

/** Drops the second and later clicks of a double click on whatever is in `element`. */
export function ignoreDoubleClicks(element: HTMLElement, signal?: AbortSignal): void {
  element.addEventListener("click", (event) => event.detail > 1 && event.stopPropagation(), { signal, capture: true });
}

export function save(blob: Blob, name: string): void {
  const href = URL.createObjectURL(blob);
  make("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Returns the start of a text, with a button for the rest if it has more than `limit` characters. */
export function expandable(text: string, limit: number, fileName: string): Node | string {
  if (text.length <= limit) return text;

  const isHuge = text.length > MAX_EXPANDED;
  const onclick = () => (isHuge ? save(new Blob([text]), fileName) : start.replaceChildren(text));
  const offer = `${isHuge ? "Save" : "Show"} all ${plural(text.length, "character")}`;
  const start = make("span", {}, `${shorten(text, limit)} `, make("button", { className: "link", onclick }, offer));
  return start;
}

/** Shows a line for a few seconds. */
export function toast(text: string): void {
  const line = find("p", "toast");
  line.textContent = shorten(text);
  line.hidden = false;
  clearTimeout(Number(line.dataset.timer));
  line.dataset.timer = String(setTimeout(() => (line.hidden = true), 3000 + 40 * line.textContent.length));
}

export function shorten(text: string, limit = 400): string {
  return text.length > limit ? `${startOf(text, limit)}…` : text;
}

/** Truncates a text without splitting a surrogate pair. */
export function startOf(text: string, limit: number): string {
  return text.slice(0, (text.codePointAt(limit - 1) ?? 0) > 0xffff ? limit - 1 : limit);
}

export function formatSize(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 4);
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB", "TB"][power] ?? ""}`;
}

export function formatId(id: number | string): string {
  return String(id).replace(/(\d{3})(?=\d)/g, "$1 ");
}

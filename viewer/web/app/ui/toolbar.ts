// What surrounds the picture: a toolbar that hides itself, and one panel at a time.

import type { View } from "../screen/view";
import { find } from "./dom";

const TUCK_MS = 3000;
/** In CSS pixels. With this much room above the picture, the toolbar is in nobody's way. */
const TOOLBAR_ROOM = 66;

export class Frame {
  readonly keys = find("textarea", "keys");
  readonly #root = find("div", "session");
  readonly #toolbar = find("nav", "toolbar");
  readonly #tabs = [...this.#toolbar.querySelectorAll<HTMLElement>("[aria-controls]")];
  #panel: string | undefined;
  #timer: number | undefined;

  constructor(private readonly view: View) {
    const [handle, zoom, fullscreen] = [find("button", "handle"), find("button", "zoom"), find("button", "fullscreen")];
    for (const tab of this.#tabs)
      tab.onclick = () => this.open(panelOf(tab) === this.#panel ? undefined : panelOf(tab));
    find("button", "close").onclick = () => this.open(undefined);
    handle.onclick = () => this.reveal();
    // A finger would go on to press the button that appears under it.
    handle.onpointerenter = ({ pointerType }) => pointerType === "mouse" && this.reveal();
    this.#toolbar.onpointerleave = this.#toolbar.onpointerup = () => this.reveal();
    // The keys go on to the host after a click here.
    handle.onmousedown = this.#toolbar.onmousedown = (event) => event.preventDefault();
    this.#toolbar.onkeydown = find("aside", "panel").onkeydown = ({ key }) => {
      if (key === "Escape") this.open(undefined);
    };
    view.stage.onpointerdown = () => this.keys.focus();
    view.onArranged = () => {
      zoom.setAttribute("aria-pressed", String(view.viewport.zoom !== undefined));
      if (this.#hasRoom()) this.#root.classList.remove("tucked");
      else if (this.#timer === undefined) this.#tuck();
    };
    zoom.onclick = () => {
      view.viewport.zoom = view.viewport.zoom === undefined ? view.viewport.natural : undefined;
      view.arrange();
    };
    fullscreen.hidden = !document.fullscreenEnabled;
    fullscreen.onclick = toggleFullscreen;
    document.onfullscreenchange = () =>
      fullscreen.setAttribute("aria-pressed", String(Boolean(document.fullscreenElement)));
    find("button", "keyboard").onclick = () => this.#showKeyboard(this.keys.inputMode === "none");
  }

  show(isShown: boolean): void {
    [this.#root.hidden, find("main", "door").hidden] = [!isShown, isShown];
    this.#showKeyboard(false);
    this.open(undefined);
    for (const tab of this.#tabs) tab.classList.remove("news");
    if (!isShown && document.fullscreenElement) void document.exitFullscreen();
  }

  /** Disables what rests on a permission that is not among these. */
  permit(permissions: string[]): void {
    for (const button of this.#root.querySelectorAll<HTMLButtonElement>("[data-needs]")) {
      button.disabled = !permissions.includes(button.dataset.needs ?? "");
      if (button.disabled && this.#panel && panelOf(button) === this.#panel) this.open(undefined);
    }
    if (!permissions.includes("input")) this.#showKeyboard(false);
  }

  isOpen(panel: string): boolean {
    return this.#panel === panel;
  }

  /** The panel's section hears of it by an `open` event. */
  open(panel: string | undefined): void {
    this.#panel = panel;
    find("aside", "panel").hidden = panel === undefined;
    for (const tab of this.#tabs) {
      const section = find("section", panelOf(tab));
      section.hidden = section.id !== panel;
      tab.setAttribute("aria-expanded", String(!section.hidden));
      if (section.hidden) continue;
      find("h2", "panel-title").textContent = tab.title;
      tab.classList.remove("news");
      // On a phone, a field with the focus would bring a keyboard up over the panel.
      const field = matchMedia("(pointer: coarse)").matches
        ? null
        : section.querySelector<HTMLElement>("textarea, #line");
      (field ?? find("button", "close")).focus();
      section.dispatchEvent(new Event("open"));
    }
    if (panel === undefined) this.keys.focus();
    this.reveal();
  }

  /** Marks the button of a panel that has something new. */
  flag(panel: string): void {
    this.#tabs.find((tab) => panelOf(tab) === panel && !this.isOpen(panel))?.classList.add("news");
  }

  reveal(): void {
    this.#root.classList.remove("tucked");
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#tuck(), TUCK_MS);
  }

  focusToolbar(): void {
    this.reveal();
    this.#toolbar.querySelector<HTMLElement>("button:enabled")?.focus();
  }

  #tuck(): void {
    this.#timer = undefined;
    const isInUse = this.#toolbar.matches(
      matchMedia("(hover: hover)").matches ? ":hover, :focus-within" : ":focus-within",
    );
    if (isInUse) this.reveal();
    else this.#root.classList.toggle("tucked", this.#panel === undefined && !this.#hasRoom());
  }

  #hasRoom(): boolean {
    return this.view.viewport.origin[1] >= TOOLBAR_ROOM * this.view.viewport.density;
  }

  #showKeyboard(isShown: boolean): void {
    if (isShown === (this.keys.inputMode === "text")) return;
    find("button", "keyboard").setAttribute("aria-pressed", String(isShown));
    find("div", "extra-keys").hidden = !isShown;
    // A phone looks at the mode only when the focus arrives.
    this.keys.blur();
    this.keys.inputMode = isShown ? "text" : "none";
    this.open(undefined);
  }
}

function panelOf(tab: HTMLElement): string {
  return tab.getAttribute("aria-controls") ?? "";
}

/** Where it can, it also takes the keys that the browser would keep, such as Ctrl+W. */
async function toggleFullscreen(): Promise<void> {
  if (document.fullscreenElement) return document.exitFullscreen();
  await document.documentElement.requestFullscreen();
  await (navigator as { keyboard?: { lock?(): Promise<void> } }).keyboard?.lock?.();
}

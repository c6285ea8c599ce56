import { throttle } from "./throttle";

const MAX_ROWS = 500;

/** A list that keeps only its newest rows, and shows its end. Rows that nobody would see are never made. */
export class Log {
  #unshown: (() => HTMLElement)[] = [];
  readonly #show: () => void;

  constructor(
    private readonly list: HTMLElement,
    signal: AbortSignal,
  ) {
    this.#show = throttle(signal, () => {
      const rows = this.#unshown.splice(0).slice(-MAX_ROWS);
      list.append(...rows.map((makeRow) => makeRow()));
      while (list.childElementCount > MAX_ROWS) list.firstElementChild?.remove();
      list.scrollTo(0, list.scrollHeight);
    });
    // A list that is hidden cannot be scrolled.
    list.closest("section")?.addEventListener("open", () => this.#show(), { signal });
  }

  add(makeRow: () => HTMLElement): void {
    if (this.#unshown.push(makeRow) > 2 * MAX_ROWS) this.#unshown = this.#unshown.slice(-MAX_ROWS);
    this.#show();
  }

  clear(): void {
    this.#unshown = [];
    this.list.replaceChildren();
  }
}

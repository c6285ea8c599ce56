// A long list that grows at its end. It shows a part of its rows at a time, and follows its end unless the user has
// scrolled away from that.

import { plural } from "../plural";
import { make } from "./dom";
import { throttle } from "./throttle";

const PAGE = 500;
/** In characters, with `ROW_SIZE` more for each row. Beyond this, the oldest rows are dropped, and the list says so. */
const MAX_SIZE = 128 << 20;
const ROW_SIZE = 256;
/** In CSS pixels: how near to its end a list counts as being there. */
const NEAR_END = 24;

interface Row {
  make: () => HTMLElement;
  size: number;
}

export class PagedList {
  #rows: Row[] = [];
  #size = 0;
  #dropped = 0;
  /** The elements of the rows from `#first` on. */
  #shown: HTMLElement[] = [];
  #first = 0;
  #isFollowing = true;
  /** The list's `scrollTop` when it was last at its end. */
  #endPosition = 0;
  readonly #earlier = make("li", { className: "pager" });
  readonly #later = make("li", { className: "pager" });
  readonly #update: () => void;

  /** `noun` is what a row is called. */
  constructor(
    private readonly list: HTMLElement,
    private readonly noun: string,
    signal: AbortSignal,
  ) {
    this.#update = throttle(signal, () => this.#showNew());
    // A list that is hidden cannot be scrolled.
    list.closest("section")?.addEventListener("open", () => this.#follow(), { signal });
    list.addEventListener("scroll", () => this.#notePosition(), { signal });

    // The list loses height when a message or a phone's keyboard appears beside it.
    const resizes = new ResizeObserver(() => this.#follow());
    resizes.observe(list);
    signal.addEventListener("abort", () => resizes.disconnect());
  }

  /** `makeRow` is called only when the row is to be shown. `size` is how many characters it keeps in memory. */
  add(makeRow: () => HTMLElement, size: number): void {
    this.#rows.push({ make: makeRow, size: size + ROW_SIZE });
    this.#size += size + ROW_SIZE;
    if (this.#size > MAX_SIZE) this.#dropOldest();
    this.#update();
  }

  clear(): void {
    this.#rows = [];
    this.#shown = [];
    this.#size = 0;
    this.#dropped = 0;
    this.#first = 0;
    this.#isFollowing = true;
    this.list.replaceChildren();
  }

  showEnd(): void {
    this.#isFollowing = true;
    this.#hideBefore(this.#rows.length - PAGE);
    this.#showUpTo(this.#rows.length);
    this.list.scrollTo(0, this.list.scrollHeight);
    this.#endPosition = this.list.scrollTop;
  }

  get #end(): number {
    return this.#first + this.#shown.length;
  }

  #follow(): void {
    if (this.#isFollowing) this.showEnd();
  }

  /** The browser reports the list's own scrolling too, when its end may have moved. Only a move up is the user's. */
  #notePosition(): void {
    const { scrollHeight, scrollTop, clientHeight } = this.list;
    if (clientHeight === 0) return;

    const isAtEnd = !this.#later.isConnected && scrollHeight - scrollTop - clientHeight < NEAR_END;
    if (isAtEnd) {
      this.#isFollowing = true;
      this.#endPosition = scrollTop;
    } else if (scrollTop < this.#endPosition) {
      this.#isFollowing = false;
    }
  }

  #showNew(): void {
    if (this.#isFollowing) this.showEnd();
    else this.#showUpTo(Math.max(this.#end, this.#first + 2 * PAGE));
  }

  #showUpTo(end: number): void {
    const elements = this.#rows.slice(this.#end, end).map((row) => row.make());
    this.#shown.push(...elements);
    this.list.append(...elements);
    this.#showPagers();
  }

  #showEarlier(): void {
    const first = Math.max(this.#first - PAGE, 0);
    const elements = this.#rows.slice(first, this.#first).map((row) => row.make());
    this.#first = first;
    this.#isFollowing = false;
    this.#shown.unshift(...elements);
    this.#earlier.after(...elements);
    this.#showPagers();
    elements.at(-1)?.scrollIntoView();
  }

  #hideBefore(first: number): void {
    if (first <= this.#first) return;
    for (const element of this.#shown.splice(0, first - this.#first)) element.remove();
    this.#first = first;
  }

  #dropOldest(): void {
    let count = 0;
    while (this.#size > 0.75 * MAX_SIZE) this.#size -= this.#rows[count++]?.size ?? this.#size;
    this.#hideBefore(count);
    this.#rows.splice(0, count);
    this.#first -= count;
    this.#dropped += count;
  }

  #showPagers(): void {
    const unshown = this.#rows.length - this.#end;
    if (this.#first > 0) {
      label(this.#earlier, `Show earlier (${plural(this.#first, this.noun)})`, () => this.#showEarlier());
    } else {
      this.#earlier.textContent = `The page had no room to keep the first ${plural(this.#dropped, this.noun)}.`;
    }

    label(this.#later, `Show later (${plural(unshown, this.noun)})`, () => this.#showUpTo(this.#end + PAGE));

    if (this.#first + this.#dropped === 0) this.#earlier.remove();
    else if (!this.#earlier.isConnected) this.list.prepend(this.#earlier);

    if (unshown === 0) this.#later.remove();
    else if (this.list.lastChild !== this.#later) this.list.append(this.#later);
  }
}

/** The button is kept, so that a click is not lost while rows arrive. */
function label(pager: HTMLElement, text: string, onclick: () => void): void {
  const button = pager.querySelector("button") ?? make("button", { onclick });
  button.textContent = text;
  if (!pager.contains(button)) pager.replaceChildren(button);
}

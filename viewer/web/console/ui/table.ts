// Tables that show a page of rows at first, and more on request.

import { plural } from "../../app/plural";
import { make } from "../../app/ui/dom";
import { formatCount } from "../model/format";
import { button } from "./controls";
import { type Child, keyed } from "./patch";

const PAGE_SIZE = 100;

export interface Column<Item> {
  title: string;
  /** The class of the column's cells. */
  kind?: "select" | "name" | "buttons" | "nowrap" | "wide";
  /** What the header shows instead of the title. */
  header?: HTMLElement;
  cell: (item: Item) => Child | Child[];
}

export interface TableContent<Item> {
  items: Item[];
  columns: Column<Item>[];
  key: (item: Item) => string;
  /** Returns the `data-` attributes of an item's row. */
  data?: (item: Item) => Record<string, string>;
}

/** Remembers how many items of a list are shown. */
export class Pager {
  private limit = PAGE_SIZE;

  constructor(
    private readonly noun: string,
    private readonly nouns: string,
    private readonly onChange: () => void,
  ) {}

  reset(): void {
    this.limit = PAGE_SIZE;
  }

  table<Item>(content: TableContent<Item>): HTMLElement {
    const headers = content.columns.map(headerCell);
    const rows = this.visible(content.items).map((item) => row(content, item));
    const table = make(
      "table",
      { ariaLabel: this.nouns },
      make("thead", {}, make("tr", {}, ...headers)),
      make("tbody", {}, ...rows),
    );
    return keyed(this.nouns, make("div", { className: "card table" }, table, this.footer(content.items.length)));
  }

  visible<Item>(items: Item[]): Item[] {
    return items.slice(0, this.limit);
  }

  footer(total: number): HTMLElement {
    const all = plural(total, this.noun, this.nouns);
    const hasMore = total > this.limit;
    const count = make("span", { role: "status" }, hasMore ? `${formatCount(this.limit)} of ${all}` : all);

    const footer = make("footer", { className: "pager" }, count);
    if (hasMore) footer.append(button("Show more", () => this.showMore(), { className: "more" }));
    return footer;
  }

  private showMore(): void {
    this.limit += PAGE_SIZE;
    this.onChange();
  }
}

function headerCell<Item>({ title, kind, header }: Column<Item>): HTMLElement {
  const text = make("span", { className: kind === "buttons" ? "unseen" : "" }, title);
  return make("th", { scope: "col", className: kind ?? "" }, header ?? text);
}

function row<Item>({ columns, key, data }: TableContent<Item>, item: Item): HTMLElement {
  const element = keyed(key(item), make("tr", {}));
  Object.assign(element.dataset, data?.(item));

  for (const column of columns) {
    const content = [column.cell(item)].flat().filter((child) => child !== "");
    const cell = make("td", { className: column.kind ?? "" }, ...content);

    // A narrow screen has no header row, so the style sheet shows this label in the cell.
    cell.dataset.label = column.title;
    element.append(cell);
  }
  return element;
}

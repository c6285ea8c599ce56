// The audit log of all the hosts.

import { plural } from "../../app/plural";
import { formatId, make, save, shorten } from "../../app/ui/dom";
import type { Context } from "../context";
import { type LogEntry, toEntries } from "../model/audit";
import { formatLocal } from "../model/format";
import { search } from "../model/search";
import { Resource } from "../resource";
import { button, searchBox, textInput } from "../ui/controls";
import { badge, twoLines } from "../ui/labels";
import { type Child, patchChildren } from "../ui/patch";
import { banner, emptyState, heading, loadFailure, loading, noMatches } from "../ui/states";
import { type Column, Pager } from "../ui/table";
import type { View } from "./view";

const DEFAULT_PERIOD = "1d";

const PERIODS = [
  { value: "1h", label: "Last hour" },
  { value: "1d", label: "Last 24 hours" },
  { value: "1w", label: "Last 7 days" },
  { value: "30d", label: "Last 30 days" },
  { value: "365d", label: "Last year" },
] as const;

const COLUMNS: Column<LogEntry>[] = [
  { title: "Time", kind: "nowrap", cell: ({ row }) => make("time", { title: row.time }, formatLocal(row.time)) },
  { title: "Event", cell: ({ row, isFault }) => badge(isFault ? "bad" : "plain", shorten(row.event, 40)) },
  { title: "Host", cell: ({ row }) => twoLines(shorten(row.host_name, 120), formatId(row.host)) },
  { title: "Who", cell: who },
  { title: "From", cell: ({ row }) => shorten(row.from ?? "", 120) },
  { title: "Detail", kind: "wide", cell: ({ row }) => shorten(row.detail ?? "", 1000) },
];

export class LogView implements View {
  readonly name = "log";
  readonly element = make("section", { className: "view log" });

  private readonly search = textInput("log-search", { placeholder: "Filter by host, person, event or text" });
  private readonly period = make("select", { id: "log-period", ariaLabel: "Period" });
  private readonly faults = make("div", { className: "stack" });
  private readonly list = make("div", { className: "stack" });
  private readonly pager = new Pager("row", "rows", () => this.render());
  private readonly log: Resource<LogEntry[]>;
  private showsOnlyFaults = false;

  constructor(private readonly context: Context) {
    const fetchEntries = async (): Promise<LogEntry[]> => toEntries((await context.api.audit(this.period.value)).rows);
    this.log = new Resource(fetchEntries, () => this.render());

    this.period.append(...PERIODS.map(({ value, label }) => new Option(label, value)));
    this.period.value = DEFAULT_PERIOD;
    this.period.onchange = () => this.enter();

    const title = "Saves every row of the chosen period";
    const header = heading(
      "h1",
      "Log",
      "What happened on each host, newest first. Times are in your time zone.",
      button("Export CSV", () => context.attempt(() => this.exportCsv()), { id: "export-csv", title }),
      button("Export JSON", () => context.attempt(() => this.exportJson()), { id: "export-json", title }),
    );
    const toolbar = make(
      "div",
      { className: "toolbar" },
      searchBox(this.search, "Filter the log", () => this.applyFilters()),
      this.period,
      button("Refresh", () => this.enter(), { id: "log-refresh" }),
    );
    this.element.append(header, this.faults, toolbar, this.list);
  }

  enter(): void {
    void this.log.load();
    this.applyFilters();
  }

  render(): void {
    const entries = this.log.isLoading || this.log.error ? [] : (this.log.value ?? []);
    const faults = entries.filter((entry) => entry.isFault);
    patchChildren(this.faults, faults.length > 0 ? [this.faultBanner(faults.length)] : []);
    patchChildren(this.list, [this.content(this.showsOnlyFaults && faults.length > 0 ? faults : entries)]);
  }

  private applyFilters(): void {
    this.pager.reset();
    this.render();
  }

  private clearFilters(): void {
    this.search.value = "";
    this.showsOnlyFaults = false;
    this.applyFilters();
    this.search.focus();
  }

  private faultBanner(count: number): HTMLElement {
    const toggle = (): void => {
      this.showsOnlyFaults = !this.showsOnlyFaults;
      this.applyFilters();
    };
    const text = `The log has ${plural(count, "fault")} in this period. Rows are missing or were changed.`;
    return banner("bad", text, button(this.showsOnlyFaults ? "Show all rows" : "Show only faults", toggle));
  }

  private content(entries: LogEntry[]): HTMLElement {
    if (this.log.isLoading) return loading("Loading the log…");
    if (this.log.error) return loadFailure("The log cannot be loaded", this.log.error, () => this.enter());
    if (entries.length === 0) {
      return emptyState("log", "Nothing in this period", "Choose a longer period to see earlier events.");
    }

    const matches = search(entries, this.search.value, (entry) => entry.text);
    if (matches.length === 0) return noMatches("rows", () => this.clearFilters());

    return this.pager.table({
      items: matches,
      columns: COLUMNS,
      key: ({ row }) => `${row.host} ${row.time}`,
      data: ({ isFault }) => ({ state: isFault ? "fault" : "ok" }),
    });
  }

  private async exportCsv(): Promise<void> {
    const period = this.period.value;
    save(await this.context.api.auditCsv(period), `farhand-log-${period}.csv`);
  }

  private async exportJson(): Promise<void> {
    const period = this.period.value;
    const { rows } = await this.context.api.audit(period);
    save(new Blob([JSON.stringify(rows, null, 2)], { type: "application/json" }), `farhand-log-${period}.json`);
  }
}

function who({ row }: LogEntry): Child {
  const name = row.who ?? row.credential ?? row.key?.slice(0, 16);
  if (!name) return "";

  const credential = row.credential === null || row.credential === name ? null : shorten(row.credential, 120);
  return twoLines(make("span", { title: row.key ?? "" }, shorten(name, 120)), credential);
}

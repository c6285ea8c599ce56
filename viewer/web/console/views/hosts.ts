// The list of hosts, with its search, filters and selection.

import { plural } from "../../app/plural";
import { make } from "../../app/ui/dom";
import type { Context } from "../context";
import { openHostForm } from "../dialogs/host";
import { openInvitationForm } from "../dialogs/invitation";
import { RunDialog } from "../dialogs/run";
import { formatCount, sentence } from "../model/format";
import { filterHosts, hasStatus, type StatusFilter, tagsInUse } from "../model/hosts";
import type { Host } from "../model/types";
import { button, iconButton, searchBox, textInput } from "../ui/controls";
import { keyed, patchChildren } from "../ui/patch";
import { banner, emptyState, heading, loadFailure, loading, noMatches } from "../ui/states";
import { type Column, Pager } from "../ui/table";
import { HOST_COLUMNS } from "./host-columns";
import type { View } from "./view";

const MAX_WARNINGS = 3;

const STATUSES: readonly { status: StatusFilter; label: string }[] = [
  { status: "all", label: "All hosts" },
  { status: "online", label: "Online" },
  { status: "offline", label: "Offline" },
  { status: "in-use", label: "In use" },
];

export class HostsView implements View {
  readonly name = "hosts";
  readonly element = make("section", { className: "view hosts" });

  private readonly search = textInput("search", { placeholder: "Search by name, ID, tag or system" });
  private readonly tag = make("select", { id: "tag-filter", ariaLabel: "Filter by tag" });
  private readonly toolbar = make("div", { className: "toolbar" });
  private readonly overview = make("div", { className: "stack" });
  private readonly list = make("div", { className: "stack" });
  private readonly pager = new Pager("host", "hosts", () => this.render());
  private readonly selected = new Set<string>();
  /** The runs whose dialogs were closed before they ended. */
  private readonly backgroundRuns = new Set<RunDialog>();
  private status: StatusFilter = "all";
  private showsAllWarnings = false;

  constructor(private readonly context: Context) {
    const invite = button("Invite hosts", () => openInvitationForm(context), { className: "primary" });
    const search = searchBox(this.search, "Search hosts", () => this.applyFilters());
    this.tag.onchange = () => this.applyFilters();
    this.toolbar.append(search, this.tag);

    const header = heading("h1", "Hosts", "The machines in this fleet.", invite);
    this.element.append(header, this.overview, this.toolbar, this.list);
  }

  render(): void {
    const { hosts } = this.context.store;
    const tags = tagsInUse(hosts).map((tag) => keyed(tag, new Option(tag, tag)));
    patchChildren(this.tag, [new Option("All tags", ""), ...tags]);

    const statusButtons = hosts.length > 0 ? [this.statusButtons(hosts)] : [];
    patchChildren(this.overview, [...this.warnings(), ...this.runBanners(), ...statusButtons]);
    this.toolbar.hidden = hosts.length === 0;

    // The bar comes first, so that the keyboard reaches it without passing every row.
    patchChildren(this.list, [...this.selectionBar(), this.content()]);
  }

  private applyFilters(): void {
    this.pager.reset();
    this.render();
  }

  private clearFilters(): void {
    this.search.value = "";
    this.tag.value = "";
    this.status = "all";
    this.applyFilters();
    this.search.focus();
  }

  private warnings(): HTMLElement[] {
    const all = this.context.store.hostList.value?.warnings ?? [];
    const shown = this.showsAllWarnings ? all : all.slice(0, MAX_WARNINGS);
    const banners = shown.map((text) => banner("warn", sentence(text)));

    const showAll = (): void => {
      this.showsAllWarnings = true;
      this.render();
    };
    if (shown.length < all.length) banners.at(-1)?.append(button(`Show all ${formatCount(all.length)}`, showAll));
    return banners;
  }

  private runBanners(): HTMLElement[] {
    return [...this.backgroundRuns].map((run) => {
      const show = (): void => {
        this.backgroundRuns.delete(run);
        this.render();
        run.open();
      };
      const text = `A plan ${run.isRunning ? "is running" : "has ended"} on ${run.target}.`;
      return banner("info", text, button("Show results", show));
    });
  }

  private statusButtons(hosts: Host[]): HTMLElement {
    const buttons = STATUSES.map(({ status, label }) => {
      const choose = (): void => {
        this.status = status;
        this.applyFilters();
      };
      const count = hosts.filter((host) => hasStatus(host, status)).length;
      const properties = { className: `stat ${status}`, ariaPressed: String(status === this.status) };
      const element = button(make("span", {}, label), choose, properties);
      element.append(make("strong", {}, formatCount(count)));
      return element;
    });
    const group = make("div", { className: "stats", role: "group", ariaLabel: "Filter by status" }, ...buttons);
    return keyed("stats", group);
  }

  private content(): HTMLElement {
    const { hostList, hosts } = this.context.store;
    if (!hostList.value) {
      if (!hostList.error) return loading("Loading the hosts…");
      return loadFailure("The hosts cannot be loaded", hostList.error, () => hostList.load());
    }

    if (hosts.length === 0) {
      const text =
        "Create an invitation, and run its farhand-host join command on each machine. They then appear here.";
      const invite = button("Invite your first host", () => openInvitationForm(this.context), { className: "primary" });
      return emptyState("hosts", "No hosts yet", text, invite);
    }

    const matches = filterHosts(hosts, { query: this.search.value, status: this.status, tag: this.tag.value });
    if (matches.length === 0) return noMatches("hosts", () => this.clearFilters());

    return this.pager.table({
      items: matches,
      columns: [this.selectColumn(matches), ...HOST_COLUMNS, this.buttonColumn()],
      key: (host) => host.id,
      data: (host) => ({ host: host.id }),
    });
  }

  private selectColumn(matches: Host[]): Column<Host> {
    const selectAll = this.checkbox(matches, `Select all ${plural(matches.length, "host")}`);
    return {
      title: "Select",
      kind: "select",
      header: make("label", { className: "check" }, selectAll, make("span", {}, "Select all")),
      cell: (host) => this.checkbox([host], `Select ${host.name}`),
    };
  }

  private checkbox(hosts: Host[], ariaLabel: string): HTMLElement {
    const count = hosts.filter((host) => this.selected.has(host.id)).length;
    const checked = count === hosts.length;
    const onclick = (): void => {
      for (const { id } of hosts) {
        if (checked) {
          this.selected.delete(id);
        } else {
          this.selected.add(id);
        }
      }
      this.render();
    };
    return make("input", { type: "checkbox", ariaLabel, checked, indeterminate: count > 0 && !checked, onclick });
  }

  private buttonColumn(): Column<Host> {
    const cell = (host: Host): HTMLElement[] => [
      button("Connect", () => this.connect(host), {
        className: host.online ? "connect tinted" : "connect",
        ariaLabel: `Connect to ${host.name}`,
      }),
      button("Run plan", () => this.openRun([host]), { className: "run", ariaLabel: `Run plan on ${host.name}` }),
      iconButton("edit", `Edit ${host.name}`, () => openHostForm(this.context, host)),
    ];
    return { title: "Actions", kind: "buttons", cell };
  }

  private selectionBar(): HTMLElement[] {
    const hosts = this.context.store.hosts.filter((host) => this.selected.has(host.id));
    if (hosts.length === 0) return [];

    const clear = (): void => {
      this.selected.clear();
      this.render();
    };
    const bar = make(
      "div",
      { id: "selection" },
      make("strong", { role: "status" }, `${plural(hosts.length, "host")} selected`),
      button("Clear", clear),
      button("Run plan", () => this.openRun(hosts), { id: "run-selected", className: "primary" }),
    );
    return [bar];
  }

  private connect(host: Host): Promise<void> {
    return this.context.attempt(async () => {
      const { message } = await this.context.api.connect(host.id);
      this.context.notice.showMessage(message);
    });
  }

  private openRun(hosts: Host[]): void {
    const onChange = (run: RunDialog): void => {
      if (run.isRunning) this.backgroundRuns.add(run);
      this.render();
    };
    new RunDialog(this.context, hosts, onChange).open();
  }
}

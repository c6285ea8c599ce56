// The frame around the views: navigation, the fleet's name, and the banners that concern every view.

import { find, make } from "../app/ui/dom";
import { ApiError } from "./api";
import type { Context } from "./context";
import { formatRelative, hasExpired, sentence } from "./model/format";
import type { Fleet } from "./model/types";
import { button } from "./ui/controls";
import { icon } from "./ui/icons";
import { patchChildren } from "./ui/patch";
import { banner, emptyState, loading } from "./ui/states";
import { GrantsView } from "./views/grants";
import { HostsView } from "./views/hosts";
import { InvitationsView } from "./views/invitations";
import { LogView } from "./views/log";
import { PeopleView } from "./views/people";
import { UpdatesView } from "./views/updates";
import type { View } from "./views/view";

export class Page {
  private readonly views: [View, ...View[]];
  private readonly container = find("div", "view");
  private current: View;
  private startError: string | null = null;

  constructor(private readonly context: Context) {
    this.views = [
      new HostsView(context),
      new PeopleView(context),
      new GrantsView(context),
      new InvitationsView(context),
      new LogView(context),
      new UpdatesView(context),
    ];
    this.current = this.views[0];

    for (const view of this.views) navigationLink(view).prepend(icon(view.name));
    find("button", "skip").onclick = () => this.container.focus();
  }

  /** Shows the view that the address names. */
  navigate(): void {
    this.current = this.views.find((view) => location.hash === `#${view.name}`) ?? this.views[0];
    for (const view of this.views) navigationLink(view).ariaCurrent = view === this.current ? "page" : null;

    this.context.notice.clear();
    this.current.enter?.();
    this.render();
    scrollTo(0, 0);
  }

  render(): void {
    const fleet = this.context.store.fleet.value;
    this.reportStartError(fleet ? null : (this.context.store.fleet.error?.message ?? null));
    if (!fleet) {
      patchChildren(this.container, [this.startState()]);
      return;
    }

    document.title = `${navigationLink(this.current).text} · ${fleet.name} · Farhand`;
    patchChildren(find("div", "fleet-name"), [fleet.name]);
    patchChildren(find("dl", "fleet-details"), fleetDetails(fleet));
    patchChildren(find("div", "banners"), this.banners(fleet));

    if (this.container.firstChild !== this.current.element) this.container.replaceChildren(this.current.element);
    this.current.render(fleet);
  }

  /** Moves the focus to the search field on `/`. A view that has none gives way to the hosts. */
  handleKey(event: KeyboardEvent): void {
    if (event.key !== "/" || event.ctrlKey || event.metaKey || event.altKey) return;
    if (document.querySelector("dialog[open], textarea:focus, input:not([type=checkbox]):focus")) return;

    event.preventDefault();
    if (!this.searchField()) {
      history.pushState(null, "", "#hosts");
      this.navigate();
    }
    this.searchField()?.focus();
    this.searchField()?.select();
  }

  private searchField(): HTMLInputElement | null {
    return this.container.querySelector("input[type=search]");
  }

  /** Reports once why the fleet has not loaded, and withdraws that when it has. */
  private reportStartError(message: string | null): void {
    if (message === this.startError) return;
    this.startError = message;

    if (message === null) {
      this.context.notice.clearError();
    } else {
      this.context.notice.showError(message);
    }
  }

  private startState(): HTMLElement {
    const error = this.context.store.fleet.error;
    if (!error) return loading("Loading the fleet…");

    const isRefused = error instanceof ApiError && error.status === 401;
    const title = isRefused ? "This tab is not signed in" : "The fleet cannot be loaded";
    const state = isRefused
      ? emptyState("grants", title, sentence(error.message))
      : emptyState("warning", title, sentence(error.message), this.retryButton());
    state.role = "alert";
    return state;
  }

  private banners(fleet: Fleet): HTMLElement[] {
    const { store } = this.context;
    const banners: HTMLElement[] = [];

    const error = store.fleet.error ?? (store.hostList.value && store.hostList.error);
    if (error) {
      banners.push(banner("bad", `This page may be out of date. ${sentence(error.message)}`, this.retryButton()));
    }

    if (fleet.expires_soon) {
      const now = Date.now();
      const verb = hasExpired(fleet.expires, now) ? "expired" : "expires";
      const text = `The fleet's policy ${verb} ${formatRelative(fleet.expires, now)}. Renew it to keep access working.`;
      const renew = (): Promise<void> => this.context.attempt(() => this.context.change({ change: "renew" }));
      banners.push(banner("warn", text, button("Renew", renew, { id: "renew" })));
    }
    return banners;
  }

  private retryButton(): HTMLElement {
    return button("Try again", () => this.context.store.refresh());
  }
}

function navigationLink(view: View): HTMLAnchorElement {
  return find("a", `nav-${view.name}`);
}

function fleetDetails(fleet: Fleet): HTMLElement[] {
  return [
    make("dt", {}, "Server"),
    make("dd", { className: "truncated", title: fleet.server }, fleet.server),
    make("dt", {}, "Fleet ID"),
    make("dd", { className: "truncated", title: fleet.id }, fleet.id),
    make("dt", {}, "Policy"),
    make("dd", {}, `Version ${fleet.version}, until ${fleet.expires.slice(0, 10)}`),
  ];
}

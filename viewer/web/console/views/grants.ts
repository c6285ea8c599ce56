// The grants: who may do what on which hosts.

import { make } from "../../app/ui/dom";
import type { Context } from "../context";
import { confirmRevoke, openGrantForm } from "../dialogs/grant";
import { hasExpired } from "../model/format";
import { describeSubject } from "../model/people";
import { search } from "../model/search";
import type { Fleet, Grant } from "../model/types";
import { button, searchBox, textInput } from "../ui/controls";
import { badge, faint, nameText, relativeTime, tagChips, twoLines } from "../ui/labels";
import { patchChildren } from "../ui/patch";
import { emptyState, heading, noMatches } from "../ui/states";
import { Pager } from "../ui/table";
import type { View } from "./view";

export class GrantsView implements View {
  readonly name = "grants";
  readonly element = make("section", { className: "view" });

  private readonly search = textInput("grant-search", { placeholder: "Search by name, tag or permission" });
  private readonly toolbar = make("div", { className: "toolbar" });
  private readonly list = make("div", { className: "stack" });
  private readonly pager = new Pager("grant", "grants", () => this.render());

  constructor(private readonly context: Context) {
    const create = button("New grant", () => this.openForm(), { id: "new-grant", className: "primary" });
    const summary = "Who may do what on which hosts. Administrators have every permission on every host.";
    this.toolbar.append(searchBox(this.search, "Search grants", () => this.render()));
    this.element.append(heading("h1", "Grants", summary, create), this.toolbar, this.list);
  }

  render(): void {
    const fleet = this.context.store.fleet.value;
    if (!fleet) return;

    this.toolbar.hidden = fleet.grants.length === 0;
    patchChildren(this.list, [this.content(fleet)]);
  }

  private content(fleet: Fleet): HTMLElement {
    if (fleet.grants.length === 0) {
      const text = "Only administrators can connect. A grant lets a person or a team use the hosts that have a tag.";
      const create = button("Grant access", () => this.openForm());
      return emptyState("grants", "No grants yet", text, create);
    }

    const grants = search(fleet.grants, this.search.value, (grant) =>
      [grant.name, grant.subject, ...grant.tags, ...grant.allow].join(" "),
    );
    if (grants.length === 0) return noMatches("grants", () => this.clearSearch());

    return this.pager.table({
      items: grants,
      key: (grant) => grant.subject,
      data: (grant) => ({ grant: grant.name, state: hasExpired(grant.expires, Date.now()) ? "expired" : "active" }),
      columns: [
        { title: "Who", kind: "name", cell: who },
        { title: "Hosts", cell: (grant) => tagChips(grant.tags, "None") },
        { title: "Permissions", cell: (grant) => permissions(grant, fleet) },
        { title: "Ends", kind: "nowrap", cell: expiry },
        { title: "Actions", kind: "buttons", cell: (grant) => this.revokeButton(grant) },
      ],
    });
  }

  private revokeButton({ name, tags }: Grant): HTMLElement {
    const properties = { className: "revoke danger", ariaLabel: `Revoke access for ${name}` };
    return button("Revoke", () => confirmRevoke(this.context, name, tags), properties);
  }

  private openForm(): void {
    const fleet = this.context.store.fleet.value;
    if (fleet) openGrantForm(this.context, fleet);
  }

  private clearSearch(): void {
    this.search.value = "";
    this.render();
    this.search.focus();
  }
}

function who({ name, subject }: Grant): HTMLElement {
  return twoLines(nameText(name), make("span", { title: subject }, describeSubject(subject, name)));
}

function permissions(grant: Grant, fleet: Fleet): HTMLElement {
  const hasAll = fleet.permissions.every((permission) => grant.allow.includes(permission));
  return twoLines(hasAll ? "All permissions" : grant.allow.join(", "), grant.ask ? "The host asks first" : null);
}

function expiry({ expires }: Grant): HTMLElement {
  if (expires === null) return faint("Never");
  if (hasExpired(expires, Date.now())) return twoLines(badge("warn", "Expired"), relativeTime(expires));
  return relativeTime(expires);
}

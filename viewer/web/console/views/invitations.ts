// The invitations by which hosts join the fleet.

import { make } from "../../app/ui/dom";
import type { Context } from "../context";
import { confirmCloseInvitation, openInvitationForm } from "../dialogs/invitation";
import { formatCount, hasExpired } from "../model/format";
import { countByInvitation } from "../model/hosts";
import type { Fleet, Invitation } from "../model/types";
import { button } from "../ui/controls";
import { badge, relativeTime, tagChips, twoLines } from "../ui/labels";
import { type Child, patchChildren } from "../ui/patch";
import { emptyState, heading } from "../ui/states";
import { Pager } from "../ui/table";
import type { View } from "./view";

export class InvitationsView implements View {
  readonly name = "invitations";
  readonly element = make("section", { className: "view" });

  private readonly list = make("div", { className: "stack" });
  private readonly pager = new Pager("invitation", "invitations", () => this.render());

  constructor(private readonly context: Context) {
    const properties = { id: "new-invitation", className: "primary" };
    const create = button("New invitation", () => openInvitationForm(context), properties);
    this.element.append(heading("h1", "Invitations", "Links that let hosts join this fleet.", create), this.list);
  }

  render(): void {
    const fleet = this.context.store.fleet.value;
    if (fleet) patchChildren(this.list, [this.content(fleet)]);
  }

  private content(fleet: Fleet): HTMLElement {
    if (fleet.invitations.length === 0) {
      const text = "An invitation gives you one command to run on each machine that is to join.";
      const create = button("Invite hosts", () => openInvitationForm(this.context));
      return emptyState("invitations", "No invitations yet", text, create);
    }

    const { hostList, hosts } = this.context.store;
    const counts = countByInvitation(hosts);
    const used = (invitation: Invitation): number | null => (hostList.value ? (counts.get(invitation.id) ?? 0) : null);

    return this.pager.table({
      items: fleet.invitations.toReversed(),
      key: (invitation) => invitation.id,
      data: (invitation) => ({ invitation: invitation.id }),
      columns: [
        { title: "Invitation", kind: "name", cell: ({ id }) => make("code", { title: id }, id.slice(0, 16)) },
        { title: "Status", cell: (invitation) => status(invitation, used(invitation)) },
        { title: "Tags", cell: (invitation) => tagChips(invitation.tags, "None") },
        { title: "Hosts", kind: "nowrap", cell: (invitation) => usage(invitation, used(invitation)) },
        { title: "Expiry", kind: "nowrap", cell: (invitation) => relativeTime(invitation.expires) },
        { title: "Actions", kind: "buttons", cell: (invitation) => this.closeButton(invitation) },
      ],
    });
  }

  private closeButton({ id, is_closed: isClosed, expires }: Invitation): Child {
    if (isClosed || hasExpired(expires, Date.now())) return "";

    const properties = { className: "close-invitation danger", ariaLabel: `Close invitation ${id}` };
    return button("Close", () => confirmCloseInvitation(this.context, id), properties);
  }
}

function status(invitation: Invitation, used: number | null): HTMLElement {
  if (invitation.is_closed) return badge("plain", "Closed");
  if (used !== null && used >= invitation.uses) return badge("plain", "Used up");
  if (hasExpired(invitation.expires, Date.now())) return badge("warn", "Expired");
  return badge("good", "Open");
}

function usage({ uses }: Invitation, used: number | null): Child {
  if (used === null) return `Up to ${formatCount(uses)}`;

  const bar = make("progress", { max: Math.max(uses, 1), value: used, ariaHidden: "true" });
  return twoLines(`${formatCount(used)} of ${formatCount(uses)} used`, bar);
}

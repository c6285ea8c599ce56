// The dialogs that make and close an invitation.

import { make } from "../../app/ui/dom";
import type { Context } from "../context";
import { parseList, shellQuote } from "../model/format";
import { button, copyBox, field, fieldRow, textInput } from "../ui/controls";
import { confirmAction, Dialog, openForm } from "../ui/dialog";
import { banner } from "../ui/states";

export function openInvitationForm(context: Context): void {
  const tags = textInput("invitation-tags", { placeholder: "office, lab" });
  const uses = textInput("invitation-uses", { type: "number", min: "1", value: "1", required: true });
  const period = textInput("invitation-period", { value: "1d", required: true });

  const submit = async (): Promise<void> => {
    const { link, message } = await context.change({
      change: "invite",
      tags: parseList(tags.value),
      uses: uses.valueAsNumber,
      period: period.value.trim(),
    });
    if (link === null) return;

    form.close();
    showLink(context, link);
    context.notice.showMessage(message);
  };

  const body = [
    field("Tags", tags, "Each host that joins gets these tags. Grants give access by tag."),
    fieldRow(field("Number of hosts", uses), field("Valid for", period, "Such as 30m, 8h, 1d or 2w.")),
  ];
  const form = openForm(context, {
    title: "Invite hosts",
    body,
    submitId: "invitation-save",
    submitLabel: "Create invitation",
    submit,
  });
}

export function confirmCloseInvitation(context: Context, id: string): void {
  confirmAction(context, {
    title: "Close this invitation?",
    text: "No more hosts can join by its link. The hosts that have joined stay in the fleet.",
    label: "Close invitation",
    submit: () => context.change({ change: "close-invitation", id }),
  });
}

function showLink(context: Context, link: string): void {
  const command = `farhand-host join ${shellQuote(link)}`;
  const body = [
    banner("warn", "This link is shown only once. Whoever has it can add a host to the fleet."),
    labelled("Run this on each host", copyBox("invitation-command", "The command", command)),
    labelled("Or copy only the link", copyBox("invitation-link", "The link", link)),
  ];
  const done = button("Done", () => dialog.close(), { id: "invitation-done", className: "primary" });
  const dialog = new Dialog(context.notice, "Your invitation", body, [done]);
  dialog.open();
}

function labelled(label: string, box: HTMLElement): HTMLElement {
  return make("div", { className: "field" }, make("h3", {}, label), box);
}

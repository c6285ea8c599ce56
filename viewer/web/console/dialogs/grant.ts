// The dialogs that give and revoke access.

import { make } from "../../app/ui/dom";
import type { Context } from "../context";
import { parseList } from "../model/format";
import type { Fleet } from "../model/types";
import { checkField, field, fieldRow, optionalText, textInput } from "../ui/controls";
import { confirmAction, openForm } from "../ui/dialog";

const DEFAULT_PERMISSIONS: readonly string[] = ["view", "input"];

export function openGrantForm(context: Context, fleet: Fleet): void {
  const subject = textInput("grant-subject", { required: true, placeholder: "ada@example.com" });
  const name = textInput("grant-name");
  const tags = textInput("grant-tags", { required: true, placeholder: "office, lab" });
  const period = textInput("grant-period", { placeholder: "No end" });
  const ask = make("input", { id: "grant-ask", type: "checkbox" });
  const permissions = fleet.permissions.map((value) =>
    make("input", { type: "checkbox", value, checked: DEFAULT_PERMISSIONS.includes(value) }),
  );

  const submit = async (): Promise<void> => {
    const allow = permissions.filter((box) => box.checked).map((box) => box.value);
    if (allow.length === 0) throw new Error("the grant allows nothing; choose at least one permission");

    await context.change({
      change: "grant",
      subject: subject.value.trim(),
      name: optionalText(name),
      tags: parseList(tags.value),
      allow,
      period: optionalText(period),
      ask: ask.checked,
    });
  };

  const boxes = make("div", { className: "checks" }, ...permissions.map((box) => checkField(box.value, box)));
  const body = [
    field("Who", subject, "A key, an e-mail address, team:NAME, or group:NAME for a group at your provider."),
    field("Name", name, "Needed for a key. The log shows this name."),
    fieldRow(
      field("Host tags", tags, "Use * for every host."),
      field("Lasts for", period, "Such as 30m, 8h, 1d or 2w."),
    ),
    make("fieldset", {}, make("legend", {}, "Permissions"), boxes),
    checkField("Ask the person at the host before each connection", ask),
  ];
  openForm(context, { title: "New grant", body, submitId: "grant-save", submitLabel: "Grant access", submit });
}

/** Asks whether to revoke all of a name's access, or only one of `tags`. */
export function confirmRevoke(context: Context, name: string, tags: string[]): void {
  const options = tags.map((tag) => new Option(tag === "*" ? "Only * (every host)" : `Only the tag ${tag}`, tag));
  const scope = make("select", { id: "revoke-scope" }, new Option("All grants and team places", ""), ...options);

  confirmAction(context, {
    title: `Revoke access for ${name}?`,
    text:
      tags.length > 0
        ? "The access that you choose here ends. To restore it, make a new grant."
        : "All of their grants end, and they leave every team.",
    label: "Revoke",
    fields: tags.length > 0 ? [field("What to revoke", scope)] : [],
    submit: () => context.change({ change: "revoke", name, tag: scope.value === "" ? null : scope.value }),
  });
}

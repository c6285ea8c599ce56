// The dialogs that change the teams and the administrators.

import type { Context } from "../context";
import { field, optionalText, textInput } from "../ui/controls";
import { confirmAction, openForm } from "../ui/dialog";
import { banner } from "../ui/states";

/** Adds a member to `teamName`, or to a team that the user names if that is null. */
export function openMemberForm(context: Context, teamName: string | null): void {
  const team = textInput("member-team", { value: teamName ?? "", required: true, placeholder: "support" });
  const subject = textInput("member-subject", { required: true, placeholder: "ada@example.com" });
  const name = textInput("member-name");

  openForm(context, {
    title: teamName === null ? "New team" : `Add a member to ${teamName}`,
    body: [
      ...(teamName === null ? [field("Team", team, "Give it access with a grant to team:NAME.")] : []),
      field(teamName === null ? "First member" : "Member", subject, "A key or an e-mail address."),
      field("Member's name", name, "Needed for a key. The log shows this name."),
    ],
    submitId: "member-save",
    submitLabel: teamName === null ? "Create team" : "Add member",
    submit: () =>
      context.change({
        change: "add-to-team",
        team: team.value.trim(),
        subject: subject.value.trim(),
        name: optionalText(name),
      }),
  });
}

export function confirmRemoveMember(context: Context, team: string, name: string): void {
  confirmAction(context, {
    title: `Remove ${name} from ${team}?`,
    text: "They lose the access that this team gives them. Their own grants stay.",
    label: "Remove",
    submit: () => context.change({ change: "remove-from-team", team, name }),
  });
}

export function openAdminForm(context: Context): void {
  const name = textInput("admin-name", { required: true });
  const key = textInput("admin-key", { required: true });

  openForm(context, {
    title: "Add an administrator",
    body: [
      banner("warn", "An administrator has every permission on every host, and can change the fleet."),
      field("Name", name),
      field("Key", key, "The 64 characters that farhand-viewer fleet join prints on their machine."),
    ],
    submitId: "admin-save",
    submitLabel: "Add administrator",
    submit: () => context.change({ change: "add-admin", key: key.value.trim(), name: name.value.trim() }),
  });
}

export function confirmRemoveAdmin(context: Context, name: string, isMe: boolean): void {
  confirmAction(context, {
    title: `Remove ${name} as an administrator?`,
    text: isMe
      ? "This is your own key, which only another administrator can remove."
      : "They lose all access. Every open invitation is closed, and every update is stopped.",
    label: "Remove administrator",
    submit: () => context.change({ change: "remove-admin", name }),
  });
}

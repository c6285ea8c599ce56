// The dialogs that edit and remove a host.

import type { Context } from "../context";
import { parseList } from "../model/format";
import type { Host } from "../model/types";
import { button, field, textInput } from "../ui/controls";
import { confirmAction, openForm } from "../ui/dialog";

export function openHostForm(context: Context, host: Host): void {
  const name = textInput("host-name", { value: host.name, required: true });
  const tags = textInput("host-tags", { value: host.tags.join(", ") });

  const submit = async (): Promise<void> => {
    const newName = name.value.trim();
    const newTags = parseList(tags.value);
    const isRenamed = newName !== host.name;
    const isRetagged = newTags.join() !== host.tags.join();
    if (!isRenamed && !isRetagged) return;

    await context.change({
      change: "edit-host",
      host: host.id,
      name: isRenamed ? newName : null,
      tags: isRetagged ? newTags : null,
    });
  };
  const remove = (): void => {
    form.close();
    confirmRemoveHost(context, host);
  };

  const form = openForm(context, {
    title: `Edit ${host.name}`,
    body: [
      field("Name", name, "Letters, digits, - and _."),
      field("Tags", tags, "Separate tags with commas. They decide which grants apply to this host."),
    ],
    submitId: "host-save",
    submitLabel: "Save",
    otherActions: [button("Remove host", remove, { id: "host-remove", className: "danger apart" })],
    submit,
  });
}

function confirmRemoveHost(context: Context, host: Host): void {
  confirmAction(context, {
    title: `Remove ${host.name}?`,
    text: "Nobody can reach this host through the fleet afterwards.",
    label: "Remove host",
    submit: () => context.change({ change: "remove-host", host: host.id }),
  });
}

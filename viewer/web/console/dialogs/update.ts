// The dialog that starts an update.

import { make } from "../../app/ui/dom";
import type { Context } from "../context";
import { parseList } from "../model/format";
import { field, textInput } from "../ui/controls";
import { openForm } from "../ui/dialog";
import { banner } from "../ui/states";

/** Uploads a package, and hands the number of the update's job to `onStart`. */
export function openUpdateForm(context: Context, onStart: (job: number) => void): void {
  const picker = make("input", { id: "update-file", type: "file", accept: ".gz,.deb", required: true });
  const tags = textInput("update-tags", { placeholder: "Every host" });

  const submit = async (): Promise<void> => {
    const file = picker.files?.[0];
    if (!file) throw new Error("no package is chosen; choose a .tar.gz or .deb file");

    const { job } = await context.api.update(parseList(tags.value), file);
    onStart(job);
  };

  const body = [
    field("Package", picker, "A Farhand release, as a .tar.gz or .deb file."),
    field("Host tags", tags, "Leave this empty to update every host."),
    banner("warn", "Each of these hosts installs the package. This can interrupt whoever is connected."),
  ];
  openForm(context, { title: "Update hosts", body, submitId: "update-save", submitLabel: "Start update", submit });
}

// Modal dialogs. A dialog is in the document only while it is open, so its IDs are never there twice.

import { find, make, shorten } from "../../app/ui/dom";
import type { Context } from "../context";
import { button, iconButton } from "./controls";
import type { Notice } from "./notice";
import type { Child } from "./patch";

export interface FormOptions {
  title: string;
  body: Child[];
  submitId: string;
  submitLabel: string;
  isDestructive?: boolean;
  /** More buttons, at the start of the footer. */
  otherActions?: HTMLElement[];
  /** The dialog closes when this succeeds. If it throws, the dialog shows the error and stays open. */
  submit: () => Promise<unknown>;
}

export interface Confirmation {
  title: string;
  text: string;
  label: string;
  fields?: HTMLElement[];
  submit: () => Promise<unknown>;
}

export class Dialog {
  readonly form: HTMLFormElement;
  readonly element: HTMLDialogElement;
  onClose: (() => void) | null = null;

  constructor(
    private readonly notice: Notice,
    title: string,
    body: Child[],
    buttons: HTMLElement[],
  ) {
    this.form = make(
      "form",
      { onsubmit: (event) => event.preventDefault() },
      make("div", { className: "body" }, ...body),
      make("div", { className: "notice-slot" }),
      make("footer", {}, ...buttons),
    );
    const close = iconButton("close", "Close", () => this.close());
    const header = make("header", {}, make("h2", {}, shorten(title, 120)), close);
    this.element = make("dialog", { ariaLabel: title }, header, this.form);

    // The browser closes a dialog by itself on Escape.
    this.element.onclose = () => {
      if (!this.element.open) this.close();
    };
  }

  open(focused?: HTMLElement): void {
    document.body.append(this.element);
    this.element.showModal();
    (focused ?? this.form.querySelector<HTMLElement>("input, textarea, select, button"))?.focus();

    this.notice.clear();
    this.notice.relocate();
  }

  close(): void {
    if (!this.element.isConnected) return;

    this.element.close();
    this.notice.clearError();
    this.notice.relocate();
    this.element.remove();
    this.onClose?.();

    // The browser returns the focus to the button that opened the dialog, but that button's row may be gone.
    if (document.activeElement === document.body) find("div", "view").focus({ preventScroll: true });
  }
}

export function openForm(context: Context, options: FormOptions): Dialog {
  const className = options.isDestructive ? "destructive" : "primary";
  const submit = make("button", { id: options.submitId, type: "submit", className }, options.submitLabel);
  const cancel = button("Cancel", () => dialog.close());
  const buttons = [...(options.otherActions ?? []), cancel, submit];
  const dialog = new Dialog(context.notice, options.title, options.body, buttons);

  const save = async (): Promise<void> => {
    // A disabled button would lose the focus, so the button is only marked as busy.
    if (submit.ariaDisabled) return;
    submit.ariaDisabled = "true";
    context.notice.clear();

    await context.attempt(async () => {
      await options.submit();
      dialog.close();
    });
    submit.ariaDisabled = null;
  };
  dialog.form.addEventListener("submit", () => void save());

  dialog.open(options.isDestructive ? cancel : undefined);
  return dialog;
}

/** Asks before a destructive action. The focus starts on Cancel. */
export function confirmAction(context: Context, { title, text, label, fields = [], submit }: Confirmation): void {
  const body = [make("p", {}, text), ...fields];
  openForm(context, { title, body, submitId: "confirm", submitLabel: label, isDestructive: true, submit });
}

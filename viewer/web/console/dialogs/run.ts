// The dialog that runs a plan on some hosts. The run goes on if the dialog is closed.

import { plural } from "../../app/plural";
import { make } from "../../app/ui/dom";
import type { Context } from "../context";
import { followJob } from "../jobs";
import { decodeText } from "../model/format";
import type { Host } from "../model/types";
import { button, field } from "../ui/controls";
import { Dialog } from "../ui/dialog";
import { chips } from "../ui/labels";
import { RunResults } from "./run-results";

const EXAMPLE = '[["AC_sleep", {"seconds": 1}]]';
const MAX_FILE_BYTES = 16 << 20;

export class RunDialog {
  /** The hosts, in words. */
  readonly target: string;
  isRunning = false;

  private readonly plan = make("textarea", { id: "plan", rows: 6, spellcheck: false, placeholder: EXAMPLE });
  private readonly runButton = button("Run plan", () => this.run(), { id: "run-plan", className: "primary" });
  private readonly stopButton = button("Stop", () => this.stop(), { id: "stop-plan", className: "danger apart" });
  private readonly results = new RunResults();
  private readonly dialog: Dialog;
  private job: number | null = null;

  /** `onChange` is called when the dialog closes, and when a run ends. */
  constructor(
    private readonly context: Context,
    private readonly hosts: Host[],
    private readonly onChange: (run: RunDialog) => void,
  ) {
    this.target = hosts.length === 1 && hosts[0] ? hosts[0].name : plural(hosts.length, "host");
    this.stopButton.hidden = true;
    this.plan.onkeydown = (event) => {
      if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) void this.run();
    };

    const body = [
      ...(hosts.length > 1 ? [chips(hosts.map((host) => host.name))] : []),
      field("Plan", this.plan, "A JSON list of steps. Ctrl+Enter runs it."),
      this.planSources(),
      this.results.element,
    ];
    const buttons = [this.stopButton, button("Close", () => this.dialog.close()), this.runButton];
    this.dialog = new Dialog(context.notice, `Run a plan on ${this.target}`, body, buttons);
    this.dialog.element.className = "wide";
    this.dialog.onClose = () => onChange(this);
  }

  open(): void {
    this.dialog.open();
  }

  private planSources(): HTMLElement {
    const picker = make("input", { id: "plan-file", type: "file", hidden: true });
    picker.onchange = () => void this.context.attempt(() => this.readFile(picker));

    const choose = button("Choose a file…", () => picker.click());
    const example = button("Use an example", () => (this.plan.value = EXAMPLE));
    return make("div", { className: "actions" }, choose, example, picker);
  }

  private async readFile(picker: HTMLInputElement): Promise<void> {
    const file = picker.files?.[0];
    if (!file) return;

    // Without this, choosing the same file again after editing it would raise no event.
    picker.value = "";
    if (file.size > MAX_FILE_BYTES) throw new Error("the file is too large to be a plan; choose a JSON file of steps");
    this.plan.value = decodeText(new Uint8Array(await file.arrayBuffer()));
  }

  private async run(): Promise<void> {
    if (this.isRunning) return;

    this.context.notice.clear();
    this.setRunning(true);
    await this.context.attempt(() => this.startAndFollow());
    this.setRunning(false);
    if (!this.dialog.element.open) this.onChange(this);
  }

  private async startAndFollow(): Promise<void> {
    if (this.plan.value.trim() === "") throw new Error("the plan is empty; paste one, or choose a file");

    this.results.clear();
    const ids = this.hosts.map((host) => host.id);
    const { job } = await this.context.api.run(ids, this.plan.value);
    this.job = job;
    this.stopButton.hidden = false;

    const { error } = await followJob(this.context.api, job, (state) => this.results.show(state));
    if (error !== null) throw new Error(error);
  }

  private setRunning(isRunning: boolean): void {
    this.isRunning = isRunning;
    this.runButton.ariaDisabled = isRunning ? "true" : null;
    if (isRunning) return;

    if (document.activeElement === this.stopButton) this.runButton.focus();
    this.stopButton.hidden = true;
    this.job = null;
  }

  private stop(): Promise<void> {
    return this.context.attempt(async () => {
      if (this.job === null) return;

      const { message } = await this.context.api.cancel(this.job);
      this.context.notice.showMessage(message);
    });
  }
}

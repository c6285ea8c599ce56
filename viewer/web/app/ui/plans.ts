// The panel that runs a plan on the host, and shows its steps as they end.

import { adaptAdvice, parseOutcome, parseStep, readText, variablesToJson } from "../channels/plans";
import { plural } from "../plural";
import { toUtf8 } from "../wire/bytes";
import type { Connection } from "../wire/connection";
import { messageOf } from "../wire/errors";
import type { FromHost } from "../wire/messages";
import { expandable, find, make, onClick, shorten } from "./dom";
import { numberLines } from "./line-numbers";
import { PagedList } from "./paged-list";
import type { Toolbar } from "./toolbar";

/** A browser's data channel holds 16 MiB that have yet to leave. */
const MAX_BYTES = 8 << 20;
const TOO_LARGE = "That is more than the 8 MiB of a plan that a browser can send. Use farhand-viewer run.";
const MARKS = { ok: "✓", failed: "✗", skipped: "–" };

export class PlansPanel {
  readonly #source = find("textarea", "plan");
  readonly #rows: PagedList;
  readonly #renumber: () => void;
  #connection: Connection | undefined;
  #isRunning = false;
  #isDry = false;
  #wasStopped = false;
  #steps = 0;

  /** `signal` is aborted when the session has ended for good. */
  constructor(
    private readonly toolbar: Toolbar,
    signal: AbortSignal,
  ) {
    const picker = find("input", "plan-picker");
    this.#rows = new PagedList(find("ul", "steps"), "step", signal);
    this.#renumber = numberLines(this.#source, find("pre", "line-numbers"), signal);
    onClick("run", signal, () => this.#run());
    onClick("stop", signal, () => {
      this.#wasStopped = true;
      this.#connection?.send("plans", "cancel");
    });
    onClick("open-plan", signal, () => picker.click());
    picker.onchange = () => this.#open(picker).catch((error: unknown) => this.#showOutcome(messageOf(error), "failed"));
  }

  attach(connection: Connection): void {
    this.#connection = connection;
    connection.on("plans", (message) => this.#isRunning && this.#handle(message));
    connection.onEnd(() => {
      this.#connection = undefined;
      if (this.#isRunning) this.#end("The connection broke, which stops a plan. More steps may have run.", "failed");
    });
  }

  setPermitted(isPermitted: boolean): void {
    if (!isPermitted && this.#isRunning) this.#end("The plan was stopped.", "failed");
  }

  #handle({ name, content }: FromHost<"plans">): void {
    if (name === "step") {
      this.#addStep(content);
      return;
    }
    const { ok, error = "" } = name === "done" ? parseOutcome(content) : { ok: false, error: content };
    if (ok) this.#end(`${this.#isDry ? "The plan is valid" : "Done"}: ${plural(this.#steps, "step")}.`, "ok");
    else if (this.#wasStopped) this.#end("The plan was stopped.", "skipped");
    else this.#end(`${name === "done" ? "It failed" : "Nothing ran"}: ${adaptAdvice(error)}`, "failed");
  }

  async #open(picker: HTMLInputElement): Promise<void> {
    const file = picker.files?.[0];
    picker.value = "";
    if (!file) return;
    if (file.size > MAX_BYTES) throw new Error(TOO_LARGE);
    this.#source.value = readText(new Uint8Array(await file.arrayBuffer()));
    this.#renumber();
  }

  #run(): void {
    try {
      const source = this.#source.value;
      const vars = variablesToJson(find("textarea", "vars").value);
      if (!source.trim()) throw new Error("Write a plan first, or open one.");
      if (toUtf8(source + vars).length > MAX_BYTES) throw new Error(TOO_LARGE);
      if (!this.#connection) throw new Error("Nothing ran: the connection is broken. Try again when it is back.");

      this.#isDry = find("input", "dry-run").checked;
      this.#wasStopped = false;
      this.#steps = 0;

      const keep_going = find("input", "keep-going").checked;
      this.#connection.send("plans", { run: { source, vars, dry_run: this.#isDry, keep_going } });
      this.#rows.clear();
      this.#setRunning(true);
      this.#showOutcome("Running…", "");
    } catch (error) {
      this.#showOutcome(messageOf(error), "failed");
    }
  }

  #addStep(json: string): void {
    const { title, status, more, ms } = parseStep(json);
    const makeRow = () =>
      make(
        "li",
        {},
        make("span", { className: status, title: status }, MARKS[status]),
        make("span", { className: "name", title: shorten(title) }, shorten(title)),
        make("span", { className: "note" }, status === "skipped" ? "" : `${ms.toFixed(ms < 10 ? 1 : 0)} ms`),
        make("span", { className: "more", hidden: !more }, expandable(more, 400, "value.txt")),
      );
    this.#steps++;
    this.#rows.add(makeRow, json.length);
  }

  #end(text: string, className: string): void {
    this.#setRunning(false);
    this.#showOutcome(text, className);
    this.toolbar.markUnread("plans");
  }

  #setRunning(isRunning: boolean): void {
    this.#isRunning = isRunning;
    find("button", "run").disabled = isRunning;
    find("button", "stop").disabled = !isRunning;
  }

  #showOutcome(text: string, className: string): void {
    const outcome = Object.assign(find("p", "outcome"), { className, hidden: false });
    outcome.replaceChildren(expandable(text, 2000, "error.txt"));
  }
}

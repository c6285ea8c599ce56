// The panel that runs a plan on the host, and shows its steps as they end.

import { parseOutcome, parseStep, readText, variables } from "../channels/plans";
import { toUtf8 } from "../wire/bytes";
import type { Connection } from "../wire/connection";
import { messageOf } from "../wire/ending";
import { find, make, onClick, shorten } from "./dom";
import type { Frame } from "./frame";
import { Log } from "./log";

/** A browser's data channel holds 16 MiB that have yet to leave. */
const MAX_BYTES = 8 << 20;
const TOO_LARGE = "That is more than the 8 MiB of a plan that a browser can send. Use farhand-viewer run.";
const MARKS = { ok: "✓", failed: "✗", skipped: "–" };

export class Plans {
  readonly #rows: Log;
  #isRunning = false;
  #isDry = false;
  #wasStopped = false;
  #steps = 0;

  constructor(
    private readonly connection: Connection,
    private readonly frame: Frame,
  ) {
    const [{ signal }, picker] = [connection, find("input", "plan-picker")];
    this.#rows = new Log(find("ul", "steps"), signal);
    onClick("run", signal, () => this.#run());
    onClick("stop", signal, () => {
      this.#wasStopped = true;
      connection.send("plans", "cancel");
    });
    onClick("open-plan", signal, () => picker.click());
    picker.onchange = () => this.#open(picker).catch((error: unknown) => this.#tell(messageOf(error), "failed"));
    connection.on("plans", ({ name, content }) => {
      if (!this.#isRunning) return;
      if (name === "step") return this.#addStep(content);
      const { ok, error = "" } = name === "done" ? parseOutcome(content) : { ok: false, error: content };
      if (!ok && this.#wasStopped) return this.#end("The plan was stopped.", "skipped");
      const success = `${this.#isDry ? "The plan is valid" : "Done"}: ${this.#steps} ${this.#steps === 1 ? "step" : "steps"}.`;
      this.#end(ok ? success : `${name === "done" ? "It failed" : "Nothing ran"}: ${error}`, ok ? "ok" : "failed");
    });
    connection.onEnd(() => this.permit(false));
  }

  permit(isPermitted: boolean): void {
    if (!isPermitted && this.#isRunning) this.#end("The plan was stopped.", "failed");
  }

  async #open(picker: HTMLInputElement): Promise<void> {
    const file = picker.files?.[0];
    picker.value = "";
    if (file && file.size > MAX_BYTES) throw new Error(TOO_LARGE);
    if (file) find("textarea", "plan").value = readText(new Uint8Array(await file.arrayBuffer()));
  }

  #run(): void {
    try {
      const [source, vars] = [find("textarea", "plan").value, variables(find("textarea", "vars").value)];
      if (!source.trim()) throw new Error("Write a plan first, or open one.");
      if (toUtf8(source + vars).length > MAX_BYTES) throw new Error(TOO_LARGE);
      const [dry_run, keep_going] = [find("input", "dry-run").checked, find("input", "keep-going").checked];
      this.connection.send("plans", { run: { source, vars, dry_run, keep_going } });
      [this.#steps, this.#isDry, this.#wasStopped] = [0, dry_run, false];
      this.#rows.clear();
      this.#setRunning(true);
      this.#tell("Running…", "");
    } catch (error) {
      this.#tell(messageOf(error), "failed");
    }
  }

  #addStep(json: string): void {
    const { title, status, more, ms } = parseStep(json);
    this.#steps++;
    this.#rows.add(() =>
      make(
        "li",
        {},
        make("span", { className: status, title: status }, MARKS[status]),
        make("span", { className: "name" }, title),
        make("span", { className: "note" }, status === "skipped" ? "" : `${ms.toFixed(ms < 10 ? 1 : 0)} ms`),
        make("span", { className: "more", hidden: !more }, more),
      ),
    );
  }

  #end(text: string, className: string): void {
    this.#setRunning(false);
    this.#tell(text, className);
    this.frame.flag("plans");
  }

  #setRunning(isRunning: boolean): void {
    [this.#isRunning, find("button", "run").disabled, find("button", "stop").disabled] = [
      isRunning,
      isRunning,
      !isRunning,
    ];
  }

  #tell(text: string, className: string): void {
    Object.assign(find("p", "outcome"), { textContent: shorten(text, 2000), className, hidden: false });
  }
}

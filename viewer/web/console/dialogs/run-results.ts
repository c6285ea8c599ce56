// The live results of a plan, host by host.

import { plural } from "../../app/plural";
import { make, shorten } from "../../app/ui/dom";
import { sortByState, summarise } from "../model/runs";
import type { Job, JobHost, Step } from "../model/types";
import { button } from "../ui/controls";
import { icon } from "../ui/icons";
import { badge, faint, nameText, type Tone } from "../ui/labels";
import { keyed, patchChildren } from "../ui/patch";
import { Pager } from "../ui/table";

/** With no more hosts than this, each host's steps are shown from the start. */
const MAX_EXPANDED_HOSTS = 3;

const TONES: Readonly<Record<string, Tone>> = { ok: "good", failed: "bad", running: "info" };

export class RunResults {
  private readonly summary = make("p", { className: "summary", ariaLive: "polite", ariaAtomic: "true" });
  private readonly details = make("div", {});
  readonly element = make("section", { id: "results", ariaLabel: "Results" }, this.summary, this.details);

  private readonly pager = new Pager("host", "hosts", () => this.render());
  /** The hosts whose steps the user has shown or hidden. */
  private readonly expanded = new Map<string, boolean>();
  private job: Job | null = null;

  clear(): void {
    this.job = null;
    this.pager.reset();
    this.summary.replaceChildren();
    this.details.replaceChildren();
    delete this.element.dataset.state;
  }

  show(job: Job): void {
    const isFirst = this.job === null;
    this.job = job;
    this.render();
    if (isFirst) this.summary.scrollIntoView({ block: "nearest" });
  }

  private render(): void {
    if (!this.job) return;

    const { hosts, is_done: isDone } = this.job;
    const phase = isDone ? "Finished" : "Running";
    this.element.dataset.state = isDone ? "done" : "running";
    patchChildren(this.summary, [hosts.length > 0 ? `${phase}: ${summarise(hosts)}` : phase]);

    const finished = hosts.filter((host) => host.state === "ok" || host.state === "failed").length;
    const progress = make("progress", { max: Math.max(hosts.length, 1), value: finished, ariaLabel: "Hosts finished" });

    const isFew = hosts.length <= MAX_EXPANDED_HOSTS;
    const visible = this.pager.visible(isFew ? hosts : sortByState(hosts));
    const items = visible.map((host) => this.hostItem(host, this.expanded.get(host.id) ?? isFew));
    const list = make("ul", { className: "results" }, ...items);
    patchChildren(this.details, isFew ? [progress, list] : [progress, list, this.pager.footer(hosts.length)]);
  }

  private hostItem(host: JobHost, isExpanded: boolean): HTMLElement {
    const toggle = (): void => {
      this.expanded.set(host.id, !isExpanded);
      this.render();
    };
    const header = button(icon("expand"), toggle, { className: "toggle", ariaExpanded: String(isExpanded) });
    const stepCount = plural(host.steps.length + host.steps_left_out, "step");
    header.append(nameText(host.name), faint(stepCount), statusBadge(host.state));

    const item = keyed(host.id, make("li", {}, header));
    item.dataset.state = host.state;
    if (host.error) item.append(make("p", { className: "error" }, shorten(host.error, 2000)));
    if (!isExpanded) return item;

    item.append(make("ol", { className: "steps" }, ...host.steps.map(stepItem)));
    if (host.steps_left_out > 0) {
      item.append(make("p", { className: "hint" }, `${plural(host.steps_left_out, "step")} not shown`));
    }
    return item;
  }
}

function stepItem(step: Step): HTMLElement {
  const item = make("li", {}, faint(step.path), make("code", {}, shorten(step.command)), statusBadge(step.status));
  if (step.detail) item.append(make("pre", {}, shorten(step.detail, 4000)));
  return item;
}

function statusBadge(status: string): HTMLElement {
  const tone = Object.hasOwn(TONES, status) ? TONES[status] : undefined;
  return badge(tone ?? "plain", status);
}

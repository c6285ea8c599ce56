// The updates of the hosts' software, and their progress.

import { make, shorten } from "../../app/ui/dom";
import { toError } from "../api";
import type { Context } from "../context";
import { openUpdateForm } from "../dialogs/update";
import { followJob } from "../jobs";
import { formatCount, sentence } from "../model/format";
import { countUpdates } from "../model/hosts";
import type { Fleet, Host, Job, Rollout } from "../model/types";
import { button } from "../ui/controls";
import { confirmAction } from "../ui/dialog";
import { badge, faint, nameText, relativeTime, tagChips, type Tone, twoLines } from "../ui/labels";
import { type Child, keyed, patchChildren } from "../ui/patch";
import { banner, emptyState, heading } from "../ui/states";
import { Pager } from "../ui/table";
import { HOST_NAME_COLUMN } from "./host-columns";
import type { View } from "./view";

const MAX_LINES = 200;

const STATES = {
  running: { tone: "info", label: "Running" },
  installing: { tone: "info", label: "Installing" },
  stopped: { tone: "warn", label: "Stopped" },
  failed: { tone: "bad", label: "Failed" },
  done: { tone: "good", label: "Done" },
} as const satisfies Record<string, { tone: Tone; label: string }>;

export class UpdatesView implements View {
  readonly name = "updates";
  readonly element = make("section", { className: "view" });

  private readonly progress = make("div", { className: "stack" });
  private readonly list = make("div", { className: "stack" });
  private readonly rolloutPager = new Pager("update", "updates", () => this.render());
  private readonly hostPager = new Pager("host", "hosts", () => this.render());
  /** The latest update that was started from this page. */
  private job: Job | null = null;
  private jobId: number | null = null;

  constructor(private readonly context: Context) {
    const create = button("Update hosts", () => this.openForm(), { id: "new-update", className: "primary" });
    const header = heading("h1", "Updates", "Install a release of Farhand on the fleet's hosts.", create);
    this.element.append(header, this.progress, this.list);
  }

  render(): void {
    const fleet = this.context.store.fleet.value;
    if (!fleet) return;

    patchChildren(this.progress, this.job ? [jobCard(this.job)] : []);
    patchChildren(this.list, [...this.rollouts(fleet), ...this.unfinishedHosts()]);
  }

  private rollouts(fleet: Fleet): HTMLElement[] {
    if (fleet.rollouts.length === 0) {
      const text = "Choose a release's package, and the tags of the hosts that are to install it.";
      const create = button("Choose a package", () => this.openForm());
      return this.job ? [] : [emptyState("updates", "No updates yet", text, create)];
    }

    const { hosts } = this.context.store;
    const table = this.rolloutPager.table({
      items: fleet.rollouts.toSorted((a, b) => Date.parse(b.started) - Date.parse(a.started)),
      key: (rollout) => String(rollout.id),
      data: (rollout) => ({ rollout: String(rollout.id) }),
      columns: [
        { title: "Version", kind: "name", cell: (rollout) => twoLines(nameText(rollout.version), rollout.system) },
        { title: "Status", cell: (rollout) => stateBadge(rollout.state) },
        { title: "Hosts", cell: ({ tags }) => tagChips(tags.length > 0 ? tags : ["*"], "") },
        { title: "Progress", cell: (rollout) => describeProgress(hosts, rollout) },
        { title: "Started", kind: "nowrap", cell: (rollout) => relativeTime(rollout.started) },
        { title: "Actions", kind: "buttons", cell: (rollout) => this.stopButton(rollout) },
      ],
    });
    return [table];
  }

  private unfinishedHosts(): HTMLElement[] {
    const { hosts } = this.context.store;
    const items = ["failed", "installing"].flatMap((state) => hosts.filter((host) => host.update?.state === state));
    if (items.length === 0) return [];

    const table = this.hostPager.table({
      items,
      key: (host) => host.id,
      columns: [
        HOST_NAME_COLUMN,
        { title: "Status", cell: ({ update }) => (update ? stateBadge(update.state) : "") },
        { title: "Version", cell: (host) => shorten(host.version ?? "", 40) },
        { title: "Detail", kind: "wide", cell: (host) => shorten(host.update?.detail ?? "", 1000) },
      ],
    });
    return [heading("h2", "Not finished", "Hosts that are installing an update, or on which it failed."), table];
  }

  private stopButton(rollout: Rollout): Child {
    if (rollout.state !== "running") return "";

    const confirmStop = (): void =>
      confirmAction(this.context, {
        title: "Stop the update?",
        text: "No more hosts start to install it. The hosts that have installed it keep it.",
        label: "Stop update",
        submit: () => this.context.change({ change: "stop-update" }),
      });
    return button("Stop", confirmStop, { className: "stop-update danger" });
  }

  private openForm(): void {
    openUpdateForm(this.context, (job) => void this.follow(job));
  }

  private async follow(id: number): Promise<void> {
    const show = (job: Job): void => {
      if (id !== this.jobId) return;
      this.job = job;
      this.render();
    };
    this.jobId = id;

    const job = await followJob(this.context.api, id, show).catch((thrown: unknown) => ({
      is_done: true,
      error: toError(thrown).message,
      lines: this.job?.lines ?? [],
      hosts: [],
    }));
    show(job);
    if (job.error !== null) this.context.notice.showError(job.error);
    await this.context.store.refresh();
  }
}

function jobCard(job: Job): HTMLElement {
  const first = Math.max(job.lines.length - MAX_LINES, 0);
  const lines = job.lines
    .slice(first)
    .map((line, index) => keyed(String(first + index), make("div", {}, shorten(line))));
  const endState = job.error === null ? "done" : "failed";

  const card = make(
    "div",
    { id: "update-progress", className: "card padded" },
    make("div", { className: "actions" }, make("h2", {}, "Progress"), stateBadge(job.is_done ? endState : "running")),
    make("div", { className: "output", role: "log", tabIndex: 0, ariaLabel: "Progress" }, make("div", {}, ...lines)),
  );
  if (job.error !== null) card.append(banner("bad", sentence(job.error)));
  return card;
}

function stateBadge(state: keyof typeof STATES): HTMLElement {
  return badge(STATES[state].tone, STATES[state].label);
}

function describeProgress(hosts: Host[], rollout: Rollout): Child {
  const counts = Object.entries(countUpdates(hosts, rollout)).filter(([, count]) => count > 0);
  if (counts.length === 0) return faint("No reports");
  return counts.map(([state, count]) => `${formatCount(count)} ${state}`).join(", ");
}

// The columns that describe a host.

import { formatId, make, shorten } from "../../app/ui/dom";
import type { Host } from "../model/types";
import { badge, chips, faint, nameText, relativeTime, twoLines } from "../ui/labels";
import type { Column } from "../ui/table";

export const HOST_NAME_COLUMN: Column<Host> = {
  title: "Host",
  kind: "name",
  cell: (host) => twoLines(nameText(host.name), formatId(host.id)),
};

export const HOST_COLUMNS: readonly Column<Host>[] = [
  HOST_NAME_COLUMN,
  { title: "Status", cell: status },
  { title: "Tags", cell: (host) => (host.tags.length > 0 ? chips(host.tags) : "") },
  { title: "System", cell: system },
];

function status(host: Host): HTMLElement {
  if (!host.online) {
    const lastSeen = host.last_seen === null ? "Never seen" : make("span", {}, "Seen ", relativeTime(host.last_seen));
    return twoLines(make("span", { className: "status offline" }, "Offline"), lastSeen);
  }

  const viewers = host.viewers.length > 0 ? `In use by ${shorten(host.viewers.join(", "), 120)}` : null;
  return twoLines(make("span", { className: "status online" }, "Online"), viewers);
}

function system(host: Host): HTMLElement {
  const version = make("span", {}, shorten(host.version ?? "", 40), " ");
  if (host.update?.state === "installing") version.append(badge("info", "Updating"));
  if (host.update?.state === "failed") version.append(badge("bad", "Update failed"));
  return twoLines(host.system === null ? faint("Unknown") : shorten(host.system, 80), version);
}

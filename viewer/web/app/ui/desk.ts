// A session on the page: it gives each channel to its owner, and comes back after a break.

import { Hands } from "../input/hands";
import { Keyboard } from "../input/keyboard";
import { followMouse } from "../input/pointer";
import { Touch } from "../input/touch";
import { feed } from "../screen/feed";
import { View } from "../screen/view";
import { resume, type Session, type Visit } from "../wire/admission";
import { Ended } from "../wire/ending";
import type { CursorShape, Monitors } from "../wire/messages";
import { Chat } from "./chat";
import { Clipboard } from "./clipboard";
import { Details } from "./details";
import { find, formatId, toast } from "./dom";
import { Files } from "./files";
import { Frame } from "./frame";
import { Plans } from "./plans";
import { Sound } from "./sound";
import { throttle } from "./throttle";

/** A session that breaks sooner than this is a relapse. After so many in a row, it is the session that cannot work. */
const [STEADY_MS, MAX_RELAPSES] = [10_000, 4];
const VIEW_ONLY = "You can watch, but not use the mouse and keyboard.";

export class Desk {
  readonly #view = new View(find("div", "stage"), find("canvas", "screen"), find("canvas", "cursor"));
  readonly #frame = new Frame(this.#view);

  /** Throws how the session has ended for good. */
  async run(session: Session, visit: Visit, leave: () => void): Promise<never> {
    find("button", "leave").onclick = find("button", "give-up").onclick = leave;
    // Ctrl+W is the browser's, and is easily meant for the host.
    window.onbeforeunload = (event) => event.preventDefault();
    document.title = `Farhand: ${formatId(session.host.id)}`;
    this.#frame.show(true);
    veil("Waiting for the picture…");
    try {
      for (let relapses = 0; ;) {
        const began = performance.now();
        const ended = await this.#serve(session, visit);
        relapses = performance.now() < began + STEADY_MS ? relapses + 1 : 0;
        if (!ended.isBreakdown || relapses > MAX_RELAPSES) throw ended;
        veil("The connection broke. Reconnecting…");
        session = await resume(visit, session.host);
      }
    } finally {
      [window.onbeforeunload, document.title] = [null, "Farhand"];
      this.#frame.show(false);
      this.#view.clear();
      for (const it of document.querySelectorAll("#session :is(ul, dl, select), #crumbs, #outcome, #toast")) {
        it.replaceChildren();
      }
      [find("textarea", "clip").value, find("p", "outcome").hidden, find("p", "toast").hidden] = ["", true, true];
    }
  }

  #serve({ connection, host, capabilities, permissions }: Session, visit: Visit): Promise<Ended> {
    if (!permissions.includes("view")) {
      connection.close();
      throw new Ended({ reason: "not-permitted", permission: "view" });
    }
    const [view, frame, { signal }, hands] = [this.#view, this.#frame, connection, new Hands(connection)];
    const [clipboard, sound] = [new Clipboard(connection, frame), new Sound(connection)];
    const [files, plans] = [new Files(connection, frame), new Plans(connection, frame)];
    const [chat, details] = [new Chat(connection, frame), new Details(connection, frame, hands, host, visit.hasH264)];
    const hooks = { onMenu: () => frame.focusToolbar(), onPaste: (data: DataTransfer) => clipboard.handlePaste(data) };
    new Keyboard(frame.keys, find("div", "extra-keys"), hands, hooks, capabilities.includes("command-key"), signal);
    new Touch(view, hands, signal);
    followMouse(view, hands, signal);

    const permit = throttle(signal, (all: string[]) => {
      const may = (permission: string, capability = permission) =>
        all.includes(permission) && capabilities.includes(capability);
      if (hands.isPermitted !== may("input")) toast(may("input") ? "You can use the mouse and keyboard." : VIEW_ONLY);
      hands.isPermitted = may("input");
      frame.permit(all);
      clipboard.permit(may("clipboard"));
      sound.permit(may("audio", "sound"));
      files.permit(may("files"));
      plans.permit(may("plans"));
      details.permissions = all;
    });
    hands.isPermitted = true;
    permit(permissions);
    connection.on("room", ({ name, content }) => (name === "chat" ? chat.handleLine(content) : permit(content)));
    connection.send("room", { join: visit.name });

    const canvas = document.createElement("canvas");
    let isFirst = true;
    feed(connection, canvas, {
      onPicture(painted) {
        view.show(canvas, painted.size);
        details.handlePicture(painted);
        if (isFirst) veil("");
        isFirst = false;
      },
      onVideoTrouble: () => (visit.hasH264 = false),
    });
    const showCursor = throttle(signal, (shape: CursorShape) => view.handleCursorShape(shape));
    const showPath = throttle(signal, (roundTripUs: number) => details.handlePath(roundTripUs));
    const showMonitors = throttle(signal, (monitors: Monitors) => details.handleMonitors(monitors));
    connection.on("screen", ({ name, content }) => {
      if (name === "cursor-shape") showCursor(content);
      if (name === "cursor-at") view.handleCursorAt(content);
      if (name === "path") showPath(content.round_trip_us);
      if (name === "monitors") {
        view.corner = content.all[content.shown ?? -1]?.origin ?? [0, 0];
        showMonitors(content);
      }
    });
    details.chooseMonitor();
    connection.send("screen", { watch: { max_rate: null } });
    return new Promise((resolve) => connection.onEnd(resolve));
  }
}

function veil(text: string): void {
  [find("span", "veil-text").textContent, find("div", "veil").hidden] = [text, !text];
}

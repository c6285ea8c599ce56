// A session on the page: it gives each channel to its owner, and comes back after a break.

import { Hands } from "../input/hands";
import { Keyboard } from "../input/keyboard";
import { followMouse } from "../input/pointer";
import { Touch } from "../input/touch";
import { feed } from "../screen/feed";
import { View } from "../screen/view";
import { resume, type Session, type Visit } from "../wire/admission";
import type { Connection } from "../wire/connection";
import { Echoes } from "../wire/echoes";
import { Ended } from "../wire/ending";
import type { CursorShape, Monitors } from "../wire/messages";
import { plural } from "../words";
import { Chat } from "./chat";
import { Clipboard } from "./clipboard";
import { Details } from "./details";
import { find, formatId, toast } from "./dom";
import { Files } from "./files";
import { Frame } from "./frame";
import { offerToLeave } from "./leave";
import { Plans } from "./plans";
import { watchForSilence } from "./silence";
import { Sound } from "./sound";
import { throttle } from "./throttle";

/** A session that breaks sooner than this is a relapse. After so many in a row, it is the session that cannot work. */
const [STEADY_MS, MAX_RELAPSES] = [10_000, 4];
const VIEW_ONLY = "You can watch, but not use the mouse and keyboard.";
const RECONNECTING = "The connection broke. Reconnecting…";
const DELAYS = new Map([
  ["paused", "Sharing is paused at the host. You will be back in when it goes on…"],
  ["full", "The host has as many viewers as it admits. Waiting for a place…"],
]);

/** The panels last for a whole visit, so that what is under way in them outlives a break. */
interface Panels {
  chat: Chat;
  clipboard: Clipboard;
  files: Files;
  plans: Plans;
}

export class Desk {
  readonly #view = new View(find("div", "stage"), find("canvas", "screen"), find("canvas", "cursor"));
  readonly #frame = new Frame(this.#view);

  /** Throws how the session has ended for good. */
  async run(session: Session, visit: Visit, leave: () => void): Promise<never> {
    const over = new AbortController();
    const panels = {
      chat: new Chat(this.#frame, over.signal),
      clipboard: new Clipboard(this.#frame, over.signal),
      files: new Files(this.#frame, over.signal),
      plans: new Plans(this.#frame, over.signal),
    };
    offerToLeave(leave, this.#frame, over.signal);
    // Ctrl+W is the browser's, and is easily meant for the host.
    window.onbeforeunload = (event) => event.preventDefault();
    document.title = `Farhand: ${formatId(session.host.id)}`;
    this.#frame.show(true);
    veil("Waiting for the picture…");
    try {
      for (let relapses = 0; ;) {
        const began = performance.now();
        const ended = await this.#serve(session, visit, panels);
        relapses = performance.now() < began + STEADY_MS ? relapses + 1 : 0;
        if (!ended.isBreakdown || relapses > MAX_RELAPSES) throw ended;
        veil(RECONNECTING);
        session = await resume(visit, session.host, ({ why }) => veil(DELAYS.get(why.reason) ?? RECONNECTING));
      }
    } finally {
      tellOfUnfinished(panels);
      over.abort();
      window.onbeforeunload = null;
      document.title = "Farhand";
      this.#frame.show(false);
      this.#view.clear();
      clearPanels();
    }
  }

  #serve({ connection, host, capabilities, permissions }: Session, visit: Visit, panels: Panels): Promise<Ended> {
    if (!permissions.includes("view")) {
      connection.close();
      throw new Ended({ reason: "not-permitted", permission: "view" });
    }
    const { chat, clipboard, files, plans } = panels;
    const hands = new Hands(connection);
    const echoes = new Echoes(connection);
    const sound = new Sound(connection);
    const details = new Details(connection, echoes, this.#frame, hands, host, visit.hasH264);
    clipboard.attach(connection, hands);
    files.attach(connection);
    plans.attach(connection);
    this.#takeInput(hands, clipboard, capabilities.includes("command-key"), connection.signal);

    const permit = throttle(connection.signal, (all: string[]) => {
      const may = (permission: string, capability = permission) =>
        all.includes(permission) && capabilities.includes(capability);
      if (hands.isPermitted !== may("input")) toast(may("input") ? "You can use the mouse and keyboard." : VIEW_ONLY);
      hands.isPermitted = may("input");
      this.#frame.permit(all);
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

    this.#watchScreen(connection, echoes, details, visit);
    chat.outbox.attach(connection, echoes);
    watchForSilence(connection);
    return new Promise((resolve) => connection.onEnd(resolve));
  }

  #takeInput(hands: Hands, clipboard: Clipboard, isHostApple: boolean, signal: AbortSignal): void {
    const elements = {
      field: this.#frame.keys,
      composition: find("p", "composition"),
      keyRow: find("div", "extra-keys"),
      stage: this.#view.stage,
    };
    const hooks = {
      onMenu: () => this.#frame.focusToolbar(),
      onHint: toast,
      onPaste: (data: DataTransfer) => clipboard.handlePaste(data),
    };
    new Keyboard(elements, hands, hooks, isHostApple, signal);
    new Touch(this.#view, hands, signal);
    followMouse(this.#view, hands, signal);
  }

  #watchScreen(connection: Connection, echoes: Echoes, details: Details, visit: Visit): void {
    const view = this.#view;
    const { signal } = connection;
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
      if (name === "path") {
        echoes.handlePath();
        showPath(content.round_trip_us);
      }
      if (name === "monitors") {
        view.corner = content.all[content.shown ?? -1]?.origin ?? [0, 0];
        showMonitors(content);
      }
    });
    details.chooseMonitor();
    connection.send("screen", { watch: { max_rate: null } });
  }
}

function veil(text: string): void {
  find("span", "veil-text").textContent = text;
  find("div", "veil").hidden = !text;
}

/** The form that follows the session says what the end has cut off. */
function tellOfUnfinished({ chat, files }: Panels): void {
  const losses = [];
  if (files.transfers.unfinished > 0) losses.push(`${plural(files.transfers.unfinished, "transfer")} did not finish.`);
  if (chat.outbox.unconfirmed > 0) losses.push(`${plural(chat.outbox.unconfirmed, "message")} may not have arrived.`);
  Object.assign(find("p", "unfinished"), { textContent: losses.join(" "), hidden: losses.length === 0 });
}

/** Leaves nothing of the host's or the user's for whoever uses the page next. */
function clearPanels(): void {
  const session = find("div", "session");
  for (const it of session.querySelectorAll("ul, dl, select, pre, #crumbs")) it.replaceChildren();
  for (const it of session.querySelectorAll<HTMLElement>("#outcome, #toast, #composition, #clip-note, #chat-trouble")) {
    it.replaceChildren();
    it.hidden = true;
  }
  for (const field of session.querySelectorAll<HTMLInputElement>("textarea, input")) {
    if (field.type === "checkbox") field.checked = false;
    else field.value = "";
  }
}

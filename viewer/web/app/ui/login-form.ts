// The form before a session, and the way back to it.

import { randomBytes } from "@noble/hashes/utils.js";
import { videoConfig } from "../screen/lossy";
import { logIn, type Session, type Visit } from "../wire/admission";
import { Ended, messageOf } from "../wire/ending";
import { type Challenge, digitsOf } from "../wire/handshake";
import { find, formatId, ignoreDoubleClicks, make, toast } from "./dom";
import { type Link, parseLink } from "./link";
import { pin, pinOf } from "./pins";
import { noteSession, takeEndedSession } from "./reload";

/** Runs a session until it is over for good, and throws how it ended. */
type Host = (session: Session, visit: Visit, leave: () => void) => Promise<never>;

const PLATFORMS = ["Android", "iPhone", "iPad", "Windows", "Mac", "Linux"];
const RELOADED =
  "Reloading or leaving the page has ended your session. Connect again with the token, or with the host's newest code.";

/** The host asks for something that the user has yet to see. */
class Question extends Error {}

export class Door {
  readonly #isById = document.body.dataset.server === "signaling";
  readonly #id = find("input", "id");
  readonly #secret = find("input", "secret");
  readonly #totp = find("input", "totp");
  readonly #connect = find("button", "connect");
  #attempt: AbortController | undefined;
  /** The ID of the host, while there is a session. It is empty for the host that served the page. */
  #sessionId: string | undefined;
  /** The key that the user has been warned of, and the one that they have trusted all the same. */
  #newKey: string | undefined;
  #trustedKey: string | undefined;

  constructor(private readonly host: Host) {
    find("label", "id-row").hidden = !this.#isById;
    find("p", "invitation").textContent = this.#isById
      ? "Enter the ID and the code that Farhand shows on the other computer."
      : `Enter the code that Farhand shows on the computer at ${location.hostname}.`;
    find("form", "login").onsubmit = (event) => {
      event.preventDefault();
      void this.#enter();
    };
    find("button", "forget").onclick = () => {
      this.#trustedKey = this.#newKey;
      void this.#enter();
    };
    find("button", "cancel").onclick = () => this.#attempt?.abort();
    this.#secret.oninput = () => this.#mask();
    this.#connect.disabled = false;
    window.onhashchange = () => this.#takeLink();
    window.onpagehide = () => {
      noteSession(this.#sessionId);
      this.#attempt?.abort();
    };
    // Cancel appears where Connect was.
    ignoreDoubleClicks(find("div", "progress"));
    this.#tellOfReload();
    this.#takeLink();
  }

  #tellOfReload(): void {
    const id = takeEndedSession();
    if (id === undefined) return;
    this.#id.value = formatId(id);
    this.#show({ trouble: RELOADED, isCalm: true });
  }

  /** A link only fills the form in. If it connected, any page could spend the host's guesses by leading here. */
  #takeLink(): void {
    const { id, code, token }: Link = parseLink(location.hash);
    history.replaceState(null, "", location.pathname);
    if (id) this.#id.value = formatId(digitsOf(id));
    if (code ?? token) this.#secret.value = token ?? digitsOf(code ?? "").replace(/(.{4})(?=.)/g, "$1 ");
    this.#mask();
    this.#focus();
  }

  /** A code is read aloud and checked by eye. A token is not. */
  #mask(): void {
    this.#secret.classList.toggle("masked", /[^\p{N}\s-]/u.test(this.#secret.value));
  }

  #focus(): void {
    const fields = [this.#id, this.#secret, this.#totp];
    (fields.find((it) => it.offsetParent && !it.value) ?? this.#connect).focus();
  }

  async #enter(): Promise<void> {
    if (this.#attempt) return;
    const id = this.#isById ? digitsOf(this.#id.value) : undefined;
    if (id !== undefined && !/^[1-9]\d{8}$/.test(id)) {
      this.#complain("An ID has nine digits.", this.#id);
      return;
    }
    if (!this.#secret.value.trim()) {
      this.#complain("Enter the code first.", this.#secret);
      return;
    }
    const attempt = (this.#attempt = new AbortController());
    this.#show({ progress: "Connecting…" });
    find("p", "unfinished").hidden = true;
    try {
      const platform = PLATFORMS.find((name) => navigator.userAgent.includes(name));
      const visit: Visit = {
        id,
        name: platform ? `A browser on ${platform}` : "A browser",
        hasH264: (await videoConfig()) !== undefined,
        key: randomBytes(32),
        cancel: attempt.signal,
        onWaiting: () => this.#show({ progress: "Waiting for the host's user to accept…" }),
      };
      const judge = (challenge: Challenge) => this.#judge(challenge, id);
      const session = await logIn(visit, this.#secret.value, digitsOf(this.#totp.value), judge);
      [this.#secret.value, this.#trustedKey] = ["", undefined];
      if (!pin(id, session.host.key)) toast("This browser stores nothing, so it cannot know this host again.");
      this.#sessionId = id ?? "";
      await this.host(session, visit, () => attempt.abort());
    } catch (error) {
      const isCalm = error instanceof Question || (error instanceof Ended && error.why.reason === "goodbye");
      const isWrong = error instanceof Ended && error.why.reason === "wrong-secret";
      const text = isWrong && this.#totp.value ? "The token or the authenticator's code is wrong." : messageOf(error);
      this.#attempt = this.#sessionId = undefined;
      // What was mistyped stays, to be corrected.
      if (!isWrong) this.#totp.value = "";
      this.#show(this.#newKey ? { isChanged: true } : { trouble: text, isCalm });
      if (isWrong) this.#secret.focus();
    }
  }

  #judge({ host, needsTotp }: Challenge, id: string | undefined): void {
    if (host.key !== (pinOf(id) ?? host.key) && host.key !== this.#trustedKey) {
      this.#newKey = host.key;
      throw new Question();
    }
    find("label", "totp-row").hidden = !needsTotp;
    if (needsTotp && !this.#totp.value) throw new Question("This host also asks for a time-based code.");
  }

  #complain(trouble: string, field: HTMLInputElement): void {
    this.#show({ trouble });
    field.focus();
  }

  #show({ progress = "", trouble = "", isCalm = false, isChanged = false }): void {
    if (!isChanged) this.#newKey = undefined;
    const line = find("p", "trouble");
    [line.textContent, line.hidden] = [trouble, !trouble];
    line.classList.toggle("calm", isCalm);
    find("span", "progress-text").textContent = progress;
    find("div", "progress").hidden = !progress;
    find("div", "changed").hidden = !isChanged;
    this.#connect.hidden = Boolean(progress);
    if (!progress) this.#focus();
  }
}

/** Says what a page that is not a secure context lacks, and how to get it. */
export function explainInsecurity(): void {
  const isHost = document.body.dataset.server === "host";
  for (const note of document.querySelectorAll<HTMLElement>(".insecure")) {
    const link = make("a", { href: `https://${location.host}${location.pathname}` }, "Switch to https");
    // A code goes along. A token does not, as a browser's history would keep it.
    link.onclick = () => {
      const code = digitsOf(find("input", "secret").value);
      link.hash = /^\d{12}$/.test(code) ? `code=${code}` : "";
    };
    note.hidden = isSecureContext;
    note.append(
      "Without https, a browser has no sound, takes more data for films, and copies only text from the host. ",
    );
    if (isHost) note.append(link, ", and accept the warning about the host's own certificate.");
    else note.append("The server's owner can turn https on.");
  }
}
